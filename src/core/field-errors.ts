import { BadRequest } from "../../gen/google/rpc/error_details.js";
import { RpcError } from "./rpc-error.js";
import { Status } from "./status.js";

export interface FieldViolation {
  /** The field's path as the .proto file spells it, such as `customer.first_name`. */
  readonly field: string;
  /** What is wrong, worded to follow the path: "is required". */
  readonly description: string;
}

// Enough for any one form, and few enough to fit in trailers.
export const MAX_VIOLATIONS = 20;

/** INVALID_ARGUMENT, with a `google.rpc.BadRequest` that names each field. */
export function badRequest(violations: readonly FieldViolation[]): RpcError {
  const fieldViolations = violations.slice(0, MAX_VIOLATIONS);
  const parts = fieldViolations.map(({ field, description }) => `${field} ${description}`);
  if (violations.length > MAX_VIOLATIONS) parts.push(`and ${violations.length - MAX_VIOLATIONS} more`);
  return new RpcError(Status.INVALID_ARGUMENT, parts.join("; ")).withDetail(BadRequest, { fieldViolations });
}
