import { type ClientHttp2Session, type ClientHttp2Stream, constants } from "node:http2";
import {
  HealthCheckRequest,
  HealthCheckResponse,
  HealthCheckResponse_ServingStatus as ServingStatus,
} from "../../../gen/grpc/health/v1/health.js";
import { Status } from "../../core/status.js";
import { backoffMs } from "../../core/waiting.js";

const PREFIX_BYTES = 5;
const MAX_RESPONSE_BYTES = 1024;
// A server that leaves a watch unanswered for this long is taken to have no opinion.
const FIRST_ANSWER_MS = 1000;

/** Starts a call of the health service. Undefined if the session takes no more streams. */
export function askHealth(
  session: ClientHttp2Session,
  authority: string,
  method: "Check" | "Watch",
  service: string,
): ClientHttp2Stream | undefined {
  if (session.closed || session.destroyed) return undefined;
  const request = HealthCheckRequest.encode({ service }).finish();
  const frame = Buffer.alloc(PREFIX_BYTES + request.length);
  frame.writeUInt32BE(request.length, 1);
  frame.set(request, PREFIX_BYTES);
  const stream = session.request({
    ":method": "POST",
    ":authority": authority,
    ":path": `/grpc.health.v1.Health/${method}`,
    "content-type": "application/grpc",
    te: "trailers",
    "user-agent": "wirebeat",
  });
  stream.on("error", () => {});
  stream.end(frame);
  return stream;
}

/**
 * Reports whether a backend is serving, now and at each change, until the returned function is called. A server
 * that will not say (it has no health service, or wants credentials for it) counts as serving.
 */
export function watchHealth(
  session: ClientHttp2Session,
  authority: string,
  service: string,
  onChange: (serving: boolean) => void,
): () => void {
  let stream: ClientHttp2Stream | undefined;
  let serving: boolean | undefined;
  let timer: NodeJS.Timeout | undefined;
  let breaks = 0;
  let stopped = false;

  function report(now: boolean): void {
    if (stopped || now === serving) return;
    serving = now;
    onChange(now);
  }

  function onResponse(bytes: Uint8Array): void {
    const { status } = HealthCheckResponse.decode(bytes);
    // Many servers never register the empty name.
    report(status === ServingStatus.SERVING || (service === "" && status !== ServingStatus.NOT_SERVING));
  }

  function watch(): void {
    let unread: Buffer = Buffer.alloc(0);
    let code = Number.NaN;
    const onHeaders = (headers: Record<string, unknown>): void => {
      code = Number(headers["grpc-status"]);
    };
    timer = setTimeout(() => report(serving ?? true), FIRST_ANSWER_MS).unref();
    stream = askHealth(session, authority, "Watch", service);
    stream?.on("response", onHeaders).on("trailers", onHeaders);
    stream?.on("data", (chunk: Buffer) => {
      unread = Buffer.concat([unread, chunk]);
      try {
        while (unread.length >= PREFIX_BYTES) {
          const end = PREFIX_BYTES + unread.readUInt32BE(1);
          if (end > MAX_RESPONSE_BYTES) throw new Error("not a health response");
          if (unread.length < end) break;
          onResponse(unread.subarray(PREFIX_BYTES, end));
          unread = unread.subarray(end);
        }
      } catch {
        stream?.destroy();
      }
    });
    stream?.on("close", () => {
      clearTimeout(timer);
      if (stopped || session.closed || session.destroyed) return;
      report(code === Status.UNIMPLEMENTED || (serving ?? true));
      if (code !== Status.UNIMPLEMENTED) timer = setTimeout(watch, backoffMs(++breaks, 250, 30_000)).unref();
    });
  }

  watch();
  return () => {
    stopped = true;
    clearTimeout(timer);
    stream?.close(constants.NGHTTP2_CANCEL);
  };
}
