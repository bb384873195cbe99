import { BOX, EMPTY_LIST, EMPTY_MAP, GROWTH, OBJECT, SLOT, slotsOf, VIEW } from "./costs.js";

/** The weight of a value that exists, or some weight above `limit`. An object counts `perObject` and its properties. */
export function weighValue(value: unknown, limit: number, perObject: number = OBJECT): number {
  let weight = 0;
  function add(part: unknown): void {
    if (typeof part === "string") weight += part === "" ? 0 : BOX + part.length;
    else if (typeof part === "bigint" || (typeof part === "number" && part !== (part | 0))) weight += BOX;
    else if (typeof part !== "object" || part === null || weight > limit) return;
    // An empty default has an ArrayBuffer of its own.
    else if (ArrayBuffer.isView(part)) weight += part.buffer.byteLength === 0 ? 2 * VIEW : VIEW;
    else if (Array.isArray(part)) {
      weight += EMPTY_LIST + (part.length > 0 ? GROWTH : 0) + part.length * SLOT;
      for (const item of part) add(item);
    } else if (part instanceof Map) {
      weight += EMPTY_MAP + part.size * 4 * SLOT;
      for (const [key, item] of part) {
        add(key);
        add(item);
      }
    } else {
      const entries = Object.entries(part);
      weight += perObject + slotsOf(entries.length);
      for (const [key, item] of entries) {
        // The name of a type or of a case is one string for all messages.
        if (typeof item !== "string" || !key.startsWith("$")) add(item);
      }
    }
  }
  add(value);
  return weight;
}
