// protobuf's JSON, which gRPC, the HTTP protocols and the commands share. It is read exactly or refused, and a refusal
// names the field.
// - A field is written under its JSON name, and not at all if it is not set. One without presence counts as not set
//   while it is zero or empty. It is also read by its name in the .proto file, and `null` leaves it unset. A field or a
//   map's key that comes twice is refused, and so is a second member of a oneof.
// - An integer is written as a number, or as a string if it has 64 bits. It is read from any exact spelling, such as
//   "7" or 1e3. A float is rounded to its field's precision, and refused if it is too large.
// - Text that is not UTF-8 or has half of a surrogate pair is refused. So are a day or an hour that does not exist, a
//   number that a closed enum does not list, and an Any whose type is not in the descriptors.
// - Over gRPC, unknown fields and unknown names of enum values are ignored, since the peer may be newer.

import { Buffer } from "node:buffer";
import type { DescField, DescMessage, JsonValue, Registry } from "@bufbuild/protobuf";
import type { MessageType } from "../../core/definition.js";
import { complete, decode, encode, isOwnStep, ownsBytes } from "../codec/codec.js";
import { codecOf, Encoded } from "../codec/compiled.js";
import { hasPresence, messageIn } from "../codec/layout.js";
import { codeGenerationForbidden, mayGenerateCode } from "../codec/source.js";
import { refuse, within } from "../codec/value-error.js";
import { BOX, SOME_MESSAGE } from "../codec/weight/costs.js";
import type { Scale } from "../codec/weight/scale.js";
import { CARRIES, type Carriage, decodeWithin, SCALE } from "../codec/weight/weigh.js";
import { messageTypeOf } from "../described.js";
import { DECLARATION, type DeclaredField, type MessageDeclaration } from "../kinds.js";
import type { Message } from "../message.js";
import { ProtoType } from "../proto-type.js";
import { codecs, writeJson } from "./compiled.js";
import { asFault } from "./fault.js";
import { blank, hasRequired, readInto, valueIn } from "./fields.js";
import { fieldNumbered, namesOf, ownFormOf, type Steps, type WriteOptions } from "./layout.js";
import { type ReadOptions, reading } from "./reader.js";
import { uncompiledJson } from "./uncompiled.js";
import { steepestOf, Weighing } from "./weight.js";
import { putText } from "./writing.js";

/** A value for one field, from outside the body. Each field of the path but the last holds one message. */
export interface Override {
  readonly path: readonly DescField[];
  /** The field's whole value, so a list for a repeated field. A number may be given as text, and a bool may not. */
  readonly json: JsonValue;
}

export interface BodyOptions {
  readonly lenient: boolean;
  /** The bytes are the JSON of this top-level field, or of the whole message for "*". Without it they are ignored. */
  readonly bodyField: DescField | "*" | undefined;
}

/**
 * A message type in protobuf's JSON form. Its types have the values of the type that it was made from. Weighing or
 * decoding throws JsonFault for what the sender got wrong, and TooHeavy past the limit. No bytes stand for an empty
 * message.
 */
export interface JsonForm {
  /** Refuses unknown fields. */
  readonly strict: MessageType;
  /** Ignores unknown fields, and unknown names of enum values. */
  readonly lenient: MessageType;
  /**
   * For one request. The overrides apply in order and win over the body, and are never lenient. A second member of a
   * oneof is a fault.
   */
  withFields(overrides: readonly Override[], options: BodyOptions): MessageType;
  /** Encodes only the value of that top-level field, or its default if it is not set. */
  fieldOf(field: DescField): MessageType;
}

/** What all the types of one form share. */
interface Shared extends WriteOptions {
  readonly type: Message;
  readonly steps: Steps;
}

interface Parts {
  readonly body: DescField | "*" | undefined;
  readonly overrides: readonly { readonly path: readonly DescField[]; readonly text: Uint8Array }[];
}

const WHOLE_BODY: Parts = { body: "*", overrides: [] };

/** Goes straight between JSON and the values of a declared type. A class, since REST makes one for each request. */
class DeclaredJson implements MessageType, Scale, ReadOptions {
  readonly encodesPartials = true;
  readonly registry: () => Registry;
  readonly lenient: boolean;
  readonly partial: boolean;
  readonly #shared: Shared;
  readonly #declaration: MessageDeclaration;
  readonly #parts: Parts;
  readonly #written: Pick<Steps, "write">;

  constructor(shared: Shared, lenient: boolean, parts = WHOLE_BODY, written: Pick<Steps, "write"> = shared.steps) {
    this.registry = shared.registry;
    this.lenient = lenient;
    // An override may bring a required field that the body lacks.
    this.partial = parts !== WHOLE_BODY;
    this.#shared = shared;
    this.#declaration = shared.type[DECLARATION];
    this.#parts = parts;
    this.#written = written;
  }

  get [SCALE](): Scale {
    return this;
  }

  fromPartial(init: unknown): unknown {
    return complete(this.#shared.type, init);
  }

  encode(message: unknown): Encoded {
    return new Encoded(writeJson(this.#written, message, this.#shared));
  }

  decode(bytes: Uint8Array): unknown {
    const declaration = this.#declaration;
    const { body, overrides } = this.#parts;
    let message: unknown;
    let incomplete: boolean;
    try {
      if (body === "*" && bytes.length > 0) {
        incomplete = reading(bytes, this, (reader) => {
          message = this.#shared.steps.read(reader, 0, undefined);
        });
      } else {
        message = blank(declaration);
        incomplete = hasRequired(declaration);
        if (typeof body === "object" && bytes.length > 0 && this.#set(message, [body], bytes, this)) incomplete = true;
      }
      for (const { path, text } of overrides) {
        const options = this.lenient ? { registry: this.registry, lenient: false, partial: true } : this;
        if (this.#set(message, path, text, options)) incomplete = true;
      }
      // The binary encoder finds a required field that is still missing.
      if (incomplete) codecOf(declaration).encode(message);
    } catch (error) {
      throw asFault(error);
    }
    return message;
  }

  #set(message: unknown, path: readonly DescField[], text: Uint8Array, options: ReadOptions): boolean {
    return reading(text, options, (reader) => readInto(reader, this.#declaration, message as object, path));
  }

  ceiling(length: number): number {
    const ofBody = length > 0 && this.#parts.body ? (length + 2) * steepestOf(this.#declaration) : 0;
    return ofBody + this.#overridesWeight();
  }

  weigh(bytes: Uint8Array, limit: number): number {
    const { body } = this.#parts;
    let weight = this.#overridesWeight();
    if (!body || bytes.length === 0) return weight;
    const field = body === "*" ? undefined : fieldNumbered(this.#declaration, body.number);
    try {
      reading(bytes, this, (reader) => {
        const weighing = new Weighing(reader, limit);
        if (field) weighing.field(field, 0);
        else weighing.message(this.#declaration, 0);
        weight += weighing.weight;
      });
    } catch (error) {
      throw asFault(
        field ? within(error, namesOf(this.#declaration).written.get(field) as string, undefined, 0) : error,
      );
    }
    return weight;
  }

  /** A guess will do, since the length of a URL bounds it. */
  #overridesWeight(): number {
    let weight = 0;
    for (const { path, text } of this.#parts.overrides) weight += path.length * SOME_MESSAGE + text.length * BOX;
    return weight;
  }
}

ownsBytes(DeclaredJson.prototype.encode);
ownsBytes(DeclaredJson.prototype.decode);

/** Another tool's type has values of its own shape, which only its binary codec knows. */
class ForeignJson implements MessageType, Carriage {
  readonly encodesPartials = true;
  readonly type: MessageType;
  readonly #declared: Message;
  readonly #json: DeclaredJson;

  constructor(type: MessageType, declared: Message, json: DeclaredJson) {
    this.type = type;
    this.#declared = declared;
    this.#json = json;
  }

  get [CARRIES](): Carriage {
    return this;
  }

  unwrap(bytes: Uint8Array, limit: number): Uint8Array {
    return encode(this.#declared, decodeWithin(this.#json, bytes, limit));
  }

  fromPartial(init: unknown): unknown {
    return complete(this.type, init);
  }

  encode(init: unknown): Encoded {
    return this.#json.encode(this.#declared.decode(encode(this.type, init)));
  }

  decode(bytes: Uint8Array): unknown {
    return decode(this.type, this.unwrap(bytes, Infinity));
  }
}

ownsBytes(ForeignJson.prototype.encode);
ownsBytes(ForeignJson.prototype.decode);

/** Writes one field of the message that it is given. */
function oneField(field: DeclaredField): Pick<Steps, "write"> {
  const { kind } = field;
  const steps = codecs.field(field);
  const held = kind.type === ProtoType.MESSAGE && hasPresence(field) ? messageIn(kind) : undefined;
  return {
    write(writer, at, message, depth, options) {
      if (typeof message !== "object" || message === null || Array.isArray(message)) refuse("an object", message);
      const value = valueIn(message, field);
      try {
        if (!held || (value !== undefined && value !== null)) return steps.write(writer, at, value, depth, options);
        return ownFormOf(held) ? codecs.message(held).write(writer, at, {}, depth, options) : putText(writer, at, "{}");
      } catch (error) {
        throw within(error, field.oneof?.key ?? field.key, undefined, depth);
      }
    },
  };
}

function uncompiledForm(type: MessageType, desc: DescMessage, registry: () => Registry): JsonForm {
  const forbidden = (): never => {
    throw codeGenerationForbidden();
  };
  const [strict, lenient] = [uncompiledJson(type, desc, registry, false), uncompiledJson(type, desc, registry, true)];
  return { strict, lenient, withFields: forbidden, fieldOf: forbidden };
}

/**
 * `registry` names what an Any may hold, and the extensions. A form is cheap to make, since what is compiled for it is
 * kept with the declarations.
 */
export function jsonFormOf(
  type: MessageType,
  desc: DescMessage,
  registry: () => Registry,
  { emitDefaults = false }: { readonly emitDefaults?: boolean | undefined } = {},
): JsonForm {
  // A type that was copied and given another encoder or decoder is no longer what it declares.
  const isDeclared = DECLARATION in type && isOwnStep(type.encode) && isOwnStep(type.decode);
  if (!isDeclared && !mayGenerateCode()) return uncompiledForm(type, desc, registry);
  const declared = isDeclared ? (type as Message) : messageTypeOf(desc);
  const shared: Shared = { type: declared, steps: codecs.message(declared[DECLARATION]), registry, emitDefaults };
  const typeOf = (json: DeclaredJson): MessageType => (isDeclared ? json : new ForeignJson(type, declared, json));
  const form: JsonForm = {
    strict: typeOf(new DeclaredJson(shared, false)),
    lenient: typeOf(new DeclaredJson(shared, true)),
    withFields(given, { lenient, bodyField }) {
      if (given.length === 0 && bodyField === "*") return lenient ? form.lenient : form.strict;
      const overrides = given.map(({ path, json }) => ({ path, text: Buffer.from(JSON.stringify(json)) }));
      return typeOf(new DeclaredJson(shared, lenient, { body: bodyField, overrides }));
    },
    fieldOf: ({ number }) =>
      typeOf(new DeclaredJson(shared, false, WHOLE_BODY, oneField(fieldNumbered(declared[DECLARATION], number)))),
  };
  return form;
}
