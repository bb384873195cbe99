import { PUSHBACK_KEY } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import type { WireStatus } from "../core/wire-status.js";

/** As google.rpc.Code and the Connect protocol map them. The rest are 500. */
const HTTP_STATUSES: Partial<Record<Status, number>> = {
  [Status.CANCELLED]: 499,
  [Status.INVALID_ARGUMENT]: 400,
  [Status.DEADLINE_EXCEEDED]: 504,
  [Status.NOT_FOUND]: 404,
  [Status.ALREADY_EXISTS]: 409,
  [Status.PERMISSION_DENIED]: 403,
  [Status.RESOURCE_EXHAUSTED]: 429,
  [Status.FAILED_PRECONDITION]: 400,
  [Status.ABORTED]: 409,
  [Status.OUT_OF_RANGE]: 400,
  [Status.UNIMPLEMENTED]: 501,
  [Status.UNAVAILABLE]: 503,
  [Status.UNAUTHENTICATED]: 401,
};

/** A failure as plain HTTP says it. */
export function toHttp({ code, trailer }: WireStatus): { status: number; headers: Record<string, string> } {
  const headers: Record<string, string> = {};
  const pushback = Number(trailer?.get(PUSHBACK_KEY));
  if (pushback >= 0) headers["retry-after"] = String(Math.ceil(pushback / 1000));
  if (code === Status.UNAUTHENTICATED) headers["www-authenticate"] = "Bearer";
  return { status: HTTP_STATUSES[code] ?? 500, headers };
}
