// Gets and sets one field of a decoded message, for the parts of a request that come from outside its body.

import { codecOf } from "../codec/compiled.js";
import { define, fallbackProperty, given, hasFallback, messageIn } from "../codec/layout.js";
import { fillIn } from "../codec/partial.js";
import { MAX_DEPTH } from "../codec/tags.js";
import { complain, within } from "../codec/value-error.js";
import type { DeclaredField, MessageDeclaration } from "../kinds.js";
import { codecs } from "./compiled.js";
import { secondMember } from "./decoder.js";
import { fieldNumbered, namesOf } from "./layout.js";
import { type JsonReader, tooDeep } from "./reader.js";

type Chosen = { readonly $case: string; readonly value: unknown } | null | undefined;

const NO_BYTES = new Uint8Array();

export function hasRequired({ fields }: MessageDeclaration): boolean {
  return fields.some(({ features }) => features?.required);
}

/** A message with nothing set, not even what is required. */
export function blank(declaration: MessageDeclaration): object {
  return hasRequired(declaration) ? fillIn(declaration, {}) : (codecOf(declaration).decode(NO_BYTES) as object);
}

/** Undefined if it has presence, and is not set. */
export function valueIn(message: object, { key, oneof }: DeclaredField): unknown {
  if (!oneof) return given(message, key);
  const chosen = given(message, oneof.key) as Chosen;
  return chosen?.$case === key ? chosen.value : undefined;
}

function setValue(declaration: MessageDeclaration, message: object, field: DeclaredField, value: unknown): void {
  const { key, oneof } = field;
  if (oneof) {
    const other = ((given(message, oneof.key) as Chosen)?.$case ?? key) !== key;
    if (other && value !== undefined) complain(secondMember(oneof.name));
    if (!other) define(message, oneof.key, value === undefined ? undefined : { $case: key, value });
  } else if (value !== undefined) define(message, key, value);
  else if (hasFallback(field)) Object.defineProperty(message, key, { ...fallbackProperty(field), enumerable: false });
  else define(message, key, given(blank(declaration), key));
}

/** Replaces the value of the field that a path of numbers leads to with the one that comes next. */
export function readInto(
  reader: JsonReader,
  declaration: MessageDeclaration,
  message: object,
  path: readonly { readonly number: number }[],
  depth = 0,
): void {
  if (depth > MAX_DEPTH) tooDeep();
  const field = fieldNumbered(declaration, path[depth]?.number as number);
  try {
    let value: unknown;
    if (depth === path.length - 1) value = codecs.field(field).read(reader, depth);
    else {
      const { plain } = field.kind;
      const inner = messageIn(field.kind);
      const earlier = valueIn(message, field);
      const held = earlier === undefined ? blank(inner) : plain ? plain.from(earlier) : earlier;
      reader.incomplete ||= hasRequired(inner);
      readInto(reader, inner, held as object, path, depth + 1);
      value = plain ? plain.to(held) : held;
    }
    reader.incomplete ||= field.features?.required === true;
    setValue(declaration, message, field, value);
  } catch (error) {
    throw within(error, namesOf(declaration).written.get(field) as string, undefined, depth);
  }
}
