/** Names one value that a call can carry, and its type. */
export interface ContextKey<Value> {
  /** For error messages only. */
  readonly name: string;
  /** Only the compiler sees this. It keeps a key of one type from passing for a key of a wider or narrower one. */
  readonly "~value": (value: Value) => Value;
}

/** Makes a key for `call.set` and `call.get`. Each key is distinct, even from another of the same name. */
export function contextKey<Value>(name: string): ContextKey<Value> {
  if (typeof name !== "string" || name === "") throw new TypeError('contextKey needs a name: contextKey("user")');
  return Object.freeze({ name }) as ContextKey<Value>;
}

/** Refuses a string, by which unrelated code could collide, and the undefined that a circular import gives. */
export function checkContextKey(key: unknown, method: "get" | "set"): void {
  if (typeof key === "object" && key !== null && "name" in key) return;
  throw new TypeError(`call.${method} takes a key that contextKey() made; for metadata, use call.metadata.${method}`);
}
