import { clock } from "../core/clock.js";
import { Metadata } from "../core/metadata.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { onRejection, warnOf } from "../core/user-code.js";
import { backoffMs, sleep } from "../core/waiting.js";
import type { CallOptions } from "./options.js";

export interface ResumeOptions extends CallOptions {
  /** Hears of each break before the watch resumes. Throw to give up. */
  onBreak?: (error: RpcError) => void;
}

/**
 * Follows a watch whose request and responses have a `resume_token`. Each time it ends with UNAVAILABLE it is begun
 * again from the last token, after a pause of 0.1 to 5 seconds. Any other failure is thrown. A server that sends its
 * starting point in a `resume-token` header loses nothing even to a break before the first response.
 */
export async function* resumeWatch<
  Request extends { resumeToken?: string | undefined },
  Response extends { resumeToken: string },
>(
  watch: (request: Request, options: CallOptions) => AsyncIterable<Response>,
  request: NoInfer<Request>,
  { onBreak, ...options }: ResumeOptions = {},
): AsyncGenerator<Response, void> {
  const end = clock.now() + (options.timeoutMs ?? Infinity);
  const metadata = new Metadata(options.metadata);
  let resumeToken = request.resumeToken;
  let failures = 0;
  const onHeader = (header: Metadata): unknown => {
    resumeToken ||= header.get("resume-token");
    return options.onHeader?.(header);
  };
  for (;;) {
    try {
      const timeoutMs = options.timeoutMs === undefined ? undefined : end - clock.now();
      for await (const response of watch({ ...request, resumeToken }, { ...options, metadata, timeoutMs, onHeader })) {
        resumeToken = response.resumeToken || resumeToken;
        failures = 0;
        yield response;
      }
      return;
    } catch (error) {
      if (!(error instanceof RpcError) || error.code !== Status.UNAVAILABLE) throw error;
      onRejection(onBreak?.(error), warnOf("onBreak"));
    }
    // If the signal cuts the pause short, the next call fails as a cancelled call does.
    await sleep(Math.min(backoffMs(++failures, 100, 5000), end - clock.now()), options.signal).catch(() => {});
  }
}
