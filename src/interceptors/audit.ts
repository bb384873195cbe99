import type { Interceptor, ServerCall } from "../core/call.js";
import { Status } from "../core/status.js";

/** Who called what, and how it ended. It holds no metadata, message or status text, since those may be secret. */
export interface AuditRecord {
  readonly callId: string;
  /** `package.Service/Method` */
  readonly method: string;
  /** Undefined if the caller proved no identity. */
  readonly subject: string | undefined;
  readonly peer: string;
  /** The status's name, such as "OK". */
  readonly status: string;
  readonly durationMs: number;
}

/** Records each call as it ends, by default in the server's log. Put it before `auth`, so that it sees refusals. */
export function audit(write?: (record: AuditRecord) => void): Interceptor<ServerCall> {
  return (call, next) => {
    const startedAt = performance.now();
    call.onEnd((error) => {
      const record: AuditRecord = {
        callId: call.id,
        method: call.method.path.slice(1),
        subject: call.identity?.subject,
        peer: call.peer,
        status: Status[error?.code ?? Status.OK],
        durationMs: Math.round((performance.now() - startedAt) * 100) / 100,
      };
      // Returned, so that the call hears of an async writer's failure.
      return write ? write(record) : call.logger.info(record, "call");
    });
    return next();
  };
}
