import { inspect } from "node:util";

export const SHOWN_CHARACTERS = 48;
// Below this depth a path names only its last field, so that a message that contains itself has a readable error.
const DEEPEST_NAMED = 8;

/** A wrong value, with the path to it. */
export class ValueError extends TypeError {
  readonly path: string;
  readonly problem: string;

  constructor(path: string, problem: string) {
    super(path ? `${path} ${problem}` : problem);
    this.path = path;
    this.problem = problem;
  }
}

/** One short line, made without the value's own `toString`. */
export function show(value: unknown): string {
  if (typeof value === "string") {
    return value.length > SHOWN_CHARACTERS
      ? `${JSON.stringify(value.slice(0, SHOWN_CHARACTERS))}…`
      : JSON.stringify(value);
  }
  const options = { depth: 0, customInspect: false, maxArrayLength: 8, maxStringLength: SHOWN_CHARACTERS };
  const text = inspect(value, options).replace(/\s+/g, " ");
  return text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS).toWellFormed()}…` : text;
}

export function complain(problem: string): never {
  throw new ValueError("", problem);
}

export function refuse(expected: string, value: unknown): never {
  return complain(`must be ${expected}, not ${show(value)}`);
}

/** Puts a field, and the index or key in it if there is one, before an error's path. Other errors pass unchanged. */
export function within(error: unknown, key: string, item: unknown, depth: number): unknown {
  if (!(error instanceof ValueError)) return error;
  const { path, problem } = error;
  const hasField = path !== "" && !path.startsWith("[");
  if (hasField && depth > DEEPEST_NAMED) return error;
  return new ValueError(`${key}${item === undefined ? "" : `[${show(item)}]`}${hasField ? "." : ""}${path}`, problem);
}
