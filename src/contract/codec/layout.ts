// What the encoder and the decoder must agree on: how a field lies on the wire, and how it lies in an object.

import type { DeclaredField, EnumDeclaration, Kind, MessageDeclaration } from "../kinds.js";
import { ProtoType } from "../proto-type.js";
import type { Reading } from "./reading.js";
import type { SlabWriter } from "./slab-writer.js";
import { quote } from "./source.js";
import { Wire } from "./tags.js";

/** The generated functions of one message. */
export interface Steps {
  /**
   * The key of a value's unknown fields, which are bytes held as latin1 text: that keeps no message alive, and cannot
   * be changed. A spread copies it. Each type has its own, since the same numbers mean other things in another type.
   */
  readonly unknown: symbol;
  /** Returns where the message ends. With `partial`, required fields may be left out. */
  write(writer: SlabWriter, at: number, message: unknown, depth: number, partial: boolean): number;
  /** Merges into `earlier`, which is then spent. A group ends at the tag `closing`, and leaves its end in the reader. */
  read(reader: Reading, at: number, end: number, depth: number, earlier: unknown, closing: number): unknown;
}

export type StepsOf = (declaration: MessageDeclaration) => Steps;

export const messageIn = (kind: Kind): MessageDeclaration => kind.declaration?.() as MessageDeclaration;
export const enumIn = (kind: Kind): EnumDeclaration => kind.declaration?.() as EnumDeclaration;

export function wireOf({ type }: Kind, delimited = false): number {
  switch (type) {
    case ProtoType.DOUBLE:
    case ProtoType.FIXED64:
    case ProtoType.SFIXED64:
      return Wire.FIXED64;
    case ProtoType.FLOAT:
    case ProtoType.FIXED32:
    case ProtoType.SFIXED32:
      return Wire.FIXED32;
    case ProtoType.STRING:
    case ProtoType.BYTES:
    case ProtoType.MESSAGE:
      return delimited ? Wire.START_GROUP : Wire.SIZED;
    default:
      return Wire.VARINT;
  }
}

export function isPackable({ label, kind }: DeclaredField): boolean {
  return label === "repeated" && wireOf(kind) !== Wire.SIZED;
}

export function is64Bit({ type }: Kind): boolean {
  return ProtoType[type].endsWith("64");
}

/** Whether a value that is not set differs from the zero value. */
export function hasPresence({ label, kind, oneof }: DeclaredField): boolean {
  return label === "optional" || oneof !== undefined || (label === "single" && kind.type === ProtoType.MESSAGE);
}

const NO_BYTES = new Uint8Array();

/** Undefined for a message. */
export function zeroOf(kind: Kind): unknown {
  if (kind.type === ProtoType.MESSAGE) return undefined;
  if (kind.type === ProtoType.ENUM) return enumIn(kind).values[0]?.key;
  if (kind.type === ProtoType.STRING) return "";
  if (kind.type === ProtoType.BYTES) return NO_BYTES;
  if (kind.type === ProtoType.BOOL) return false;
  return is64Bit(kind) ? 0n : 0;
}

/** Of several names for one number, the first. */
export function keysByNumber({ values }: EnumDeclaration): Map<number, string> {
  return new Map(values.toReversed().map(({ number, key }) => [number, key]));
}

export function numbersByName({ values, takesFullNames }: EnumDeclaration): Map<unknown, number> {
  const numbers = new Map<unknown, number>(takesFullNames ? values.map(({ name, number }) => [name, number]) : []);
  for (const { key, number } of values) numbers.set(key, number);
  return numbers;
}

/** Sets a property even if it is named `__proto__`. */
export function define(object: object, key: string, value: unknown): void {
  Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

/** For a field that is not set and declares a default: it reads as that, but is not enumerable until it is set. */
export function fallbackProperty({ key, features }: DeclaredField): PropertyDescriptor {
  const fallback = features?.fallback;
  return {
    configurable: true,
    get: () => (fallback instanceof Uint8Array ? fallback.slice() : fallback),
    set(this: object, value: unknown) {
      define(this, key, value);
    },
  };
}

const INHERITS_DEFAULTS = Symbol("wirebeat.inheritsDefaults");

/** A prototype that does for all messages of a type what `fallbackProperty` does for one. */
export function defaultsOf(fields: readonly DeclaredField[]): object {
  const defaults = Object.defineProperty({}, INHERITS_DEFAULTS, { value: true });
  for (const field of fields) {
    const value = field.features?.fallback;
    // Assigning over a plain value is fast, but bytes have to be copied for each reader.
    const property = value instanceof Uint8Array ? fallbackProperty(field) : { value, writable: true };
    Object.defineProperty(defaults, field.key, property);
  }
  return defaults;
}

export function hasFallback({ features, oneof }: DeclaredField): boolean {
  return features?.fallback !== undefined && !oneof;
}

/** A field's value, but neither its default nor a member that every object inherits, such as `constructor`. */
export function given(message: object, key: string): unknown {
  const isSet = Object.hasOwn(message, key)
    ? Object.prototype.propertyIsEnumerable.call(message, key)
    : !(key in Object.prototype || INHERITS_DEFAULTS in message);
  return isSet ? (message as Record<string, unknown>)[key] : undefined;
}

/** Code that does the same, and is a plain read for nearly every field. */
export function givenCode(message: string, field: DeclaredField): string {
  const key = field.oneof?.key ?? field.key;
  return key in Object.prototype || hasFallback(field)
    ? `given(${message}, ${quote(key)})`
    : `${message}[${quote(key)}]`;
}
