import type { Duration } from "../../gen/google/protobuf/duration.js";
import { toMillis } from "../core/time.js";
import { badRequest, type FieldViolation } from "../index.js";

/** Gathers everything that is wrong with a request, so that the caller hears of it all at once. */
export class FieldChecks {
  readonly violations: FieldViolation[] = [];

  /** Returns `holds`. */
  require(holds: boolean, field: string, description: string): boolean {
    if (!holds) this.violations.push({ field, description });
    return holds;
  }

  /** Free text, which may be empty. PostgreSQL cannot store NUL. */
  text(value: string, field: string, maxCharacters: number): boolean {
    const fits =
      value.length <= maxCharacters || (value.length <= maxCharacters * 2 && [...value].length <= maxCharacters);
    if (!fits) return this.require(false, field, `must be at most ${maxCharacters} characters`);
    return this.require(!value.includes("\0"), field, "must not contain a NUL character");
  }

  /** Text that names something: required, and on one line. */
  name(value: string, field: string, maxCharacters: number): boolean {
    return (
      this.require(value.trim() !== "", field, "is required") &&
      this.text(value, field, maxCharacters) &&
      this.require(!/\p{Cc}/u.test(value), field, "must not contain control characters")
    );
  }

  /** Returns it in milliseconds, or 0 if it is absent. */
  duration(value: Duration | undefined, field: string, maxSeconds: number): number {
    if (!value) return 0;
    const ms = toMillis(value);
    const valid = value.nanos >= 0 && value.nanos < 1e9 && value.seconds >= 0n && ms <= maxSeconds * 1000;
    if (!valid) this.require(false, field, `must be from 0s to ${maxSeconds}s`);
    return ms;
  }

  get summary(): string {
    return this.violations.map(({ field, description }) => `${field} ${description}`).join("; ");
  }

  /** Throws INVALID_ARGUMENT if anything was wrong. */
  done(): void {
    if (this.violations.length > 0) throw badRequest(this.violations);
  }
}
