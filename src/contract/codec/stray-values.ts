// Finds the values that other tools' codecs let through without a word. Ours refuses them by itself.

type Tree = Record<string, unknown>;

/** A value that contains itself is not followed further than this. */
const DEEPEST = 100;

function isThenable(value: object): boolean {
  return typeof (value as Tree).then === "function";
}

function isInvalidDate(value: object): boolean {
  return value instanceof Date && Number.isNaN(value.getTime());
}

/** Quick, and true also where the stray value is in no field, and for a value that contains itself. */
export function mayHoldStray(value: unknown, depth = 0): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth > DEEPEST || (Array.isArray(value) ? inList(value, depth + 1) : inObject(value, depth + 1));
}

function inList(items: readonly unknown[], depth: number): boolean {
  for (let index = 0; index < items.length; index++) {
    const item = items[index];
    if (typeof item === "object" && mayHoldStray(item, depth)) return true;
  }
  return false;
}

function inObject(value: object, depth: number): boolean {
  if (value.constructor !== Object) {
    if (ArrayBuffer.isView(value)) return false;
    if (value instanceof Map) return inList([...value.values()], depth);
    // Not `for in`, which would also visit each method of an older class, such as protobuf.js's Long.
    return isThenable(value) || isInvalidDate(value) || inList(Object.values(value), depth);
  }
  for (const key in value) {
    const item = (value as Tree)[key];
    if (typeof item === "object" ? mayHoldStray(item, depth) : key === "then") return true;
  }
  return false;
}

function partOf(whole: object, key: unknown): unknown {
  return whole instanceof Map ? whole.get(key) : (whole as Tree)[key as string];
}

/** The first path of `shape` at which `value` has something that `isStray`. Each step of it begins with a dot. */
function pathTo(
  value: unknown,
  shape: unknown,
  isStray: (value: object) => boolean,
  depth: number,
): string | undefined {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return undefined;
  if (isStray(value)) return "";
  if (typeof shape !== "object" || shape === null || depth > 2 * DEEPEST) return undefined;
  for (const key of shape instanceof Map || Array.isArray(shape) ? shape.keys() : Object.keys(shape)) {
    const path = pathTo(partOf(value, key), partOf(shape, key), isStray, depth + 1);
    if (path !== undefined) return `.${key}${path}`;
  }
  return undefined;
}

/** `sent` is the message as its receiver would have it, which shows what the fields are. */
export function refusePromises(given: unknown, sent: unknown): void {
  const path = pathTo(given, sent, isThenable, 0);
  if (path !== undefined) throw new TypeError(`${path.slice(1) || "the message"} is a promise; await it first`);
}

export function refuseInvalidDates(message: unknown): void {
  if (!mayHoldStray(message)) return;
  const path = pathTo(message, message, isInvalidDate, 0);
  if (path !== undefined) throw new RangeError(`${path.slice(1) || "the message"} is a Timestamp out of range`);
}
