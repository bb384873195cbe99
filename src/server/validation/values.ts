// A decoded message as a tree, whichever codec made it.

export type Container = unknown[] | Map<unknown, unknown> | Record<string, unknown>;

/** Instances of other classes are leaves. */
export function isContainer(value: unknown): value is Container {
  if (typeof value !== "object" || value === null) return false;
  if (Array.isArray(value) || value instanceof Map) return true;
  const maker: unknown = Object.getPrototypeOf(value)?.constructor;
  return maker === Object || maker === undefined;
}

export function childrenOf(value: Container): readonly unknown[] {
  return Array.isArray(value) ? value : value instanceof Map ? [...value.values()] : Object.values(value);
}
