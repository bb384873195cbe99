// An Any is the JSON of the message that it holds, with a member "@type". A type with a form of its own goes in "value".

import type { Registry } from "@bufbuild/protobuf";
import { detached } from "../../core/bytes.js";
import { codecOf } from "../codec/compiled.js";
import { complain, show, ValueError, within } from "../codec/value-error.js";
import { defaultDecodedBytes } from "../codec/weight/limit.js";
import { decodeWithin } from "../codec/weight/weigh.js";
import { messageTypeOf } from "../described.js";
import { DECLARATION, type MessageDeclaration } from "../kinds.js";
import type { Message, Packed } from "../message.js";
import { passUnknown, twice } from "./decoder.js";
import { type Codecs, ownFormOf, type Steps } from "./layout.js";
import { COMMA, type JsonReader, OBJECT_END, OBJECT_START, type ReadOptions } from "./reader.js";
import { putByte, putString, putText } from "./writing.js";

const NO_BYTES = new Uint8Array();

function typeAt(typeUrl: string, registry: Registry): Message {
  const desc = registry.getMessage(typeUrl.slice(typeUrl.lastIndexOf("/") + 1));
  return desc ? messageTypeOf(desc) : complain(`holds a type that the contract does not have: ${showUrl(typeUrl)}`);
}

const showUrl = (url: string): string => (url.length > 200 ? show(url) : JSON.stringify(url));

export interface Held {
  readonly typeUrl: string;
  readonly declaration: MessageDeclaration;
  /** Where the value of "@type" begins. */
  readonly typeAt: number;
}

/** What the Any that comes next holds, without moving. Undefined if it is empty. */
export function heldType(reader: JsonReader): Held | undefined {
  const start = reader.pos;
  const at = reader.findType();
  if (at === undefined) return undefined;
  reader.pos = at;
  if (!reader.isString()) complain('must have a string as its "@type"');
  const given = reader.string();
  reader.pos = start;
  const declaration = typeAt(given, (reader.options as ReadOptions).registry())[DECLARATION];
  return { typeUrl: given.includes("/") ? given : `type.googleapis.com/${given}`, declaration, typeAt: at };
}

/** Passes an Any, and has `read` take the message in it. */
export function readHeld<Value>(
  reader: JsonReader,
  held: Held,
  depth: number,
  read: (typeAt?: number) => Value,
): Value {
  if (!ownFormOf(held.declaration)) return read(held.typeAt);
  let found: [Value] | undefined;
  reader.enter(OBJECT_START);
  do {
    const key = reader.key();
    if (key !== "value") passUnknown(reader, key, held.typeAt);
    else {
      try {
        found = found ? twice() : [read()];
      } catch (error) {
        throw within(error, key, undefined, depth);
      }
    }
  } while (reader.more(OBJECT_END));
  if (!found) throw new ValueError("value", "is required");
  return found[0];
}

export function anySteps(declaration: MessageDeclaration, codecs: Codecs): Steps {
  return {
    read(reader, depth): Packed {
      const held = heldType(reader);
      if (!held) {
        reader.skip();
        return { typeUrl: "", value: NO_BYTES };
      }
      const steps = codecs.message(held.declaration);
      const message = readHeld(reader, held, depth, (at) => steps.read(reader, depth + 1, at));
      return { typeUrl: held.typeUrl, value: detached(codecOf(held.declaration).encode(message)) };
    },

    write(writer, start, any, depth, options) {
      const given = any as Partial<Packed> | undefined;
      // The binary encoder judges the types of the two fields, and need not copy the bytes for that.
      codecOf(declaration).check(given?.value instanceof Uint8Array ? { typeUrl: given.typeUrl } : given);
      const [typeUrl, bytes] = [given?.typeUrl ?? "", given?.value ?? NO_BYTES];
      if (typeUrl === "" && bytes.length === 0) return putText(writer, start, "{}");
      const type = typeAt(typeUrl, options.registry());
      const message = decodeWithin(type, bytes, defaultDecodedBytes(bytes.length));
      const isWrapped = ownFormOf(type[DECLARATION]) !== undefined;
      let at = isWrapped ? putText(writer, start, '{"value":') : start;
      at = codecs.message(type[DECLARATION]).write(writer, at, message, depth + 1, options);
      // The message's own object is opened again.
      if (!isWrapped) at--;
      if (writer.buffer[at - 1] !== OBJECT_START) at = putByte(writer, at, COMMA);
      at = putString(writer, putText(writer, at, '"@type":'), typeUrl, typeUrl.length);
      return putByte(writer, at, OBJECT_END);
    },
  };
}
