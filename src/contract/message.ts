import { detached } from "../core/bytes.js";
import type { MessageInit, NamedMessageType } from "../core/definition.js";
import { anObject } from "../core/options.js";
import { toAny } from "../core/wire-status.js";
import { ownsBytes } from "./codec/codec.js";
import { codecOf, Encoded } from "./codec/compiled.js";
import { fillIn } from "./codec/partial.js";
import { defaultDecodedBytes } from "./codec/weight/limit.js";
import { decodeWithin } from "./codec/weight/weigh.js";
import { Field, Oneof, type Shape, type ValueOf } from "./field-type.js";
import {
  DECLARATION,
  type DeclarationOptions,
  type DeclaredField,
  type Kind,
  type MessageDeclaration,
} from "./kinds.js";
import { checkDeclarationOptions, checkKey, checkMembers, snakeCase, splitName } from "./names.js";
import { ProtoType } from "./proto-type.js";

/** The value of a `google.protobuf.Any`. */
export interface Packed {
  typeUrl: string;
  value: Uint8Array;
}

/**
 * A message type made by `message`.
 *
 * A decoded message keeps its unknown fields under a symbol, which a spread and `Object.assign` copy, and which
 * `JSON.stringify`, `Object.keys` and `structuredClone` pass over. Only the type that read them writes them. They are
 * dropped inside a map's entry, and inside a type that stands as a plain value, such as `date`, `struct` or a wrapper.
 *
 * A decoded string keeps at most 1 KiB of its message alive, and `bytes` at most 8 KiB or twice their own length. What
 * `encode` returns may share 64 KiB with other messages, so copy it if you keep it for long. The codec is compiled with
 * `new Function`, so under `--disallow-code-generation-from-strings`, `add` and `createClient` throw.
 */
export interface Message<Value = unknown, Name extends string = string> extends NamedMessageType<Value> {
  /** As it was given. */
  readonly name: Name;
  readonly [DECLARATION]: MessageDeclaration;
  fromPartial(init: MessageInit<NamedMessageType<Value>>): Value;
  /** For a `field.any`. */
  pack(init: MessageInit<NamedMessageType<Value>>): Packed;
  /** Undefined if it holds another type. It throws past the default of `maxDecodedBytes`, which `decode` does not. */
  unpack(any: Packed | undefined): Value | undefined;
}

const FIELD_NUMBERS = [1, 2 ** 29 - 1] as const;

/**
 * Declares a message. A plain name joins the package of each service that uses it; `shop.v1.Order` has a package of its
 * own; `Order.Line` is declared inside `Order`. An error detail or the content of an Any that several packages share
 * needs a package of its own. A duplicate or illegal number or name throws here.
 */
export function message<const Name extends string, Fields extends Shape>(
  name: Name,
  fields: Fields,
  options: DeclarationOptions = {},
): Message<ValueOf<Fields>, Name> {
  const declaration = declare(name, fields, options);
  return messageType(name, declaration, () => fullNameOf(declaration));
}

/** Its codec is compiled when it is first used. */
export function messageType<Value, Name extends string>(
  name: Name,
  declaration: MessageDeclaration,
  fullName: () => string,
): Message<Value, Name> {
  const codec = codecOf(declaration);
  const type: Message<Value, Name> = {
    name,
    [DECLARATION]: declaration,
    encodesPartials: true,
    get $type() {
      return fullName();
    },
    encode: ownsBytes((value) => new Encoded(codec.encode(value))),
    decode: ownsBytes((bytes) => codec.decode(bytes) as Value),
    fromPartial(init) {
      codec.check(init);
      return fillIn(declaration, init as object) as Value;
    },
    pack: (init) => toAny({ type: type.$type, value: detached(codec.encode(init)) }),
    unpack: (any) =>
      any?.typeUrl.endsWith(`/${type.$type}`)
        ? decodeWithin(type, any.value, defaultDecodedBytes(any.value.length))
        : undefined,
  };
  return type;
}

function declare(name: string, shape: Shape, options: DeclarationOptions): MessageDeclaration {
  const names = splitName(name, "message");
  anObject(shape, `${name}: the fields`);
  checkDeclarationOptions(options, `${name}: options`);
  const fields = Object.entries(shape).flatMap(([key, entry]): DeclaredField[] => {
    if (!(entry instanceof Oneof)) return [declareField(name, key, entry)];
    checkKey(key, `${name}.${key}`);
    const oneof = { ...entry.notes, key, name: snakeCase(key) };
    const members = Object.entries(entry.members).map((member) => ({ ...declareField(name, ...member), oneof }));
    if (members.length === 0 || members.some(({ label }) => label !== "single")) {
      throw new TypeError(`${name}.${key}: a oneof holds at least one field, and none optional, repeated or a map`);
    }
    return members;
  });
  const reserved = options.reserved?.map((each) => (typeof each === "string" ? snakeCase(each) : each));
  checkMembers(name, fields, { reserved }, FIELD_NUMBERS);
  for (const { key, number, name: fieldName } of fields) {
    if (number >= 19_000 && number <= 19_999) {
      throw new TypeError(`${name}.${key}: protobuf keeps the numbers 19000 to 19999 for itself`);
    }
    if (fields.some(({ oneof }) => oneof?.name === fieldName)) {
      throw new TypeError(`${name}.${key}: the name ${fieldName} is already used by a oneof`);
    }
  }
  return { is: "message", ...options, ...names, reserved, fields, homes: new Set() };
}

function declareField(owner: string, key: string, field: unknown): DeclaredField {
  checkKey(key, `${owner}.${key}`);
  if (!(field instanceof Field)) throw new TypeError(`${owner}.${key}: write a field such as field.string(1)`);
  return { ...field.spec, key, name: snakeCase(key) };
}

function fullNameOf({ package: own, name, homes }: MessageDeclaration): string {
  const [home, other] = own ? [own] : homes;
  if (home && !other) return `${home}.${name}`;
  const problem = home ? `is in both ${home} and ${other}` : "is in no service";
  throw new TypeError(`${name} ${problem}, so it has no one full name; give it a package: message("my.v1.${name}", …)`);
}

export function declarationOf(type: unknown, place: string): MessageDeclaration {
  const declaration = (type as Partial<Message> | undefined)?.[DECLARATION];
  if (declaration?.is !== "message") throw new TypeError(`${place} must be a type made by message()`);
  return declaration;
}

/** A field that holds a message. */
export function messageKind<Value>(
  find: () => MessageDeclaration,
  form: Pick<Kind<Value>, "check" | "plain"> = {},
): Kind<Value> {
  return { type: ProtoType.MESSAGE, declaration: find, ...form };
}
