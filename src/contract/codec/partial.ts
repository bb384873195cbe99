import type { DeclaredField, Kind, MessageDeclaration } from "../kinds.js";
import { ProtoType } from "../proto-type.js";
import { codecOf } from "./compiled.js";
import {
  define,
  enumIn,
  fallbackProperty,
  given,
  hasFallback,
  hasPresence,
  is64Bit,
  messageIn,
  zeroOf,
} from "./layout.js";

/**
 * The whole form of a partial message that has been checked. Decoding its bytes would give nearly the same, but would
 * round its floats and copy its bytes.
 */
export function fillIn(declaration: MessageDeclaration, init: object): object {
  const message = {};
  for (const field of declaration.fields) {
    const { key, kind, oneof } = field;
    const value = given(init, oneof?.key ?? key);
    if (oneof) {
      const chosen = value as { $case: string; value: unknown } | undefined;
      if (chosen?.$case === key) define(message, oneof.key, { $case: key, value: whole(kind, chosen.value) });
      else if (!Object.hasOwn(message, oneof.key)) define(message, oneof.key, undefined);
      continue;
    }
    const filled = fieldValue(field, value === null && !kind.holdsNull ? undefined : value);
    if (filled === undefined && hasFallback(field)) Object.defineProperty(message, key, fallbackProperty(field));
    else define(message, key, filled);
  }
  const { unknown } = codecOf(declaration);
  if (unknown in init) Reflect.set(message, unknown, Reflect.get(init, unknown));
  return message;
}

function fieldValue(field: DeclaredField, value: unknown): unknown {
  const { kind, label, mapKey } = field;
  if (label === "repeated") return Array.from((value ?? []) as unknown[], (item) => whole(kind, item));
  if (!mapKey) return value !== undefined ? whole(kind, value) : hasPresence(field) ? undefined : zeroOf(kind);
  const entries = (value instanceof Map ? [...value] : Object.entries(value ?? {}))
    .filter(([, item]) => item !== undefined)
    .map(([key, item]): [unknown, unknown] => [whole(mapKey, key), whole(kind, item)]);
  return mapKey.type === ProtoType.STRING ? Object.fromEntries(entries) : new Map(entries);
}

function whole(kind: Kind, value: unknown): unknown {
  if (kind.type === ProtoType.MESSAGE) {
    const message = fillIn(messageIn(kind), (kind.plain ? kind.plain.from(value) : value) as object);
    return kind.plain ? kind.plain.to(message) : message;
  }
  if (kind.type === ProtoType.ENUM) {
    const { values } = enumIn(kind);
    const number = values.find(({ key, name }) => key === value || name === value)?.number ?? value;
    return values.find((each) => each.number === number)?.key ?? value;
  }
  if (typeof value === "string") return value.toWellFormed();
  return is64Bit(kind) ? BigInt(value as bigint | number) : value;
}
