import { ValueError } from "../codec/value-error.js";

/** The text is not JSON, or a value in it is not one that its field can hold. The sender is at fault. */
export class JsonFault extends TypeError {
  readonly #isJsonFault = true;

  /** Unlike `instanceof`, this runs no code of what a user's decoder threw. */
  static is(thrown: unknown): thrown is JsonFault {
    return typeof thrown === "object" && thrown !== null && #isJsonFault in thrown && thrown.#isJsonFault;
  }
}

/** While JSON is read, a wrong value is the sender's fault. Other errors pass unchanged. */
export function asFault(error: unknown): unknown {
  if (!(error instanceof ValueError)) return error;
  return new JsonFault(error.path ? error.message : `the message ${error.problem}`);
}
