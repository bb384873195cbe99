import { randomUUID } from "node:crypto";

/** A version 7 UUID. These sort by time, so an index of them grows at one end instead of being rewritten all over. */
export function newId(): string {
  const time = Date.now().toString(16).padStart(12, "0");
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}
