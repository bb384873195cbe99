// Declares the messages of protobuf-es descriptors as the builder would, so that one codec serves both.
//
// What only a .proto file can declare has these values:
// - A field with presence is undefined if it is not set. One with `[default = …]` then reads as that default, but is
//   not enumerable and is not sent.
// - `encode` and `decode` throw without a `required` field, and `fromPartial` does not.
// - A group or a delimited message is an object like any message. Extensions and MessageSets are unknown fields.
// - An enum's value is its name without the enum's prefix, if every value has that prefix before a letter. A sender may
//   also give the full name or the number. A number that a closed enum does not list is an unknown field when it is
//   read, and is refused when it is sent.
// - A string that is not UTF-8 is refused, or read with U+FFFD where the contract does not verify it, as in proto2.

import type { DescEnum, DescExtension, DescField, DescMessage, ScalarType } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import { keysByNumber } from "./codec/layout.js";
import {
  DECLARATION,
  type DeclaredField,
  type EnumDeclaration,
  type Features,
  type Kind,
  type MessageDeclaration,
} from "./kinds.js";
import { type Message, messageKind, messageType } from "./message.js";
import { camelCase, enumPrefix } from "./names.js";
import { ProtoType } from "./proto-type.js";
import { WELL_KNOWN } from "./well-known.js";

const messages = new WeakMap<DescMessage, Message>();
const enums = new WeakMap<DescEnum, EnumDeclaration>();

/** The type of a described message, whose values have the shapes that code-first gives. It compiles at first use. */
export function messageTypeOf(desc: DescMessage): Message {
  const type = messages.get(desc) ?? messageType(desc.typeName, declareMessage(desc), () => desc.typeName);
  messages.set(desc, type);
  return type;
}

/** Makes `type` the one that stands for a message, also in the fields of others. */
export function adoptMessageType(desc: DescMessage, type: Message): void {
  messages.set(desc, type);
}

function namesOf({ file, typeName }: DescMessage | DescEnum): Pick<MessageDeclaration, "package" | "name" | "homes"> {
  const home = file.proto.package;
  return { package: home || undefined, name: home ? typeName.slice(home.length + 1) : typeName, homes: new Set() };
}

export function declareMessage(desc: DescMessage): MessageDeclaration {
  const keys = new Map([...desc.fields, ...desc.oneofs].map(({ name }) => [name, camelCase(name)]));
  const uses = new Map<string, number>();
  for (const key of keys.values()) uses.set(key, (uses.get(key) ?? 0) + 1);
  // proto2 allows `foo_bar` beside `fooBar`. Then both keep their names.
  const keyOf = (name: string): string => {
    const key = keys.get(name) as string;
    return uses.get(key) === 1 ? key : name;
  };
  const oneofs = new Map(desc.oneofs.map((oneof) => [oneof, { key: keyOf(oneof.name), name: oneof.name }]));
  const fields = desc.fields.map((field) =>
    declareField(field, keyOf(field.name), field.name, field.oneof && oneofs.get(field.oneof)),
  );
  return { is: "message", ...namesOf(desc), fields, extensible: desc.proto.extensionRange.length > 0 };
}

/** As a field whose key and name are its full name in brackets. */
export function declareExtension(extension: DescExtension): DeclaredField {
  return declareField(extension, extension.jsonName, extension.jsonName);
}

type AnyField = DescField | DescExtension;

function declareField(field: AnyField, key: string, name: string, oneof?: DeclaredField["oneof"]): DeclaredField {
  return {
    key,
    name,
    oneof,
    jsonName: field.jsonName,
    number: field.number,
    kind: kindOf(field),
    label: labelOf(field),
    mapKey: field.fieldKind === "map" ? scalarKind(field.mapKey) : undefined,
    features: featuresOf(field),
  };
}

function labelOf({ fieldKind, oneof, presence }: AnyField): DeclaredField["label"] {
  if (fieldKind === "list") return "repeated";
  if (fieldKind === "map") return "map";
  return oneof || fieldKind === "message" || presence === Presence.IMPLICIT ? "single" : "optional";
}

/** The two enums give each scalar the same number. */
function scalarKind(scalar: ScalarType): Kind {
  return { type: scalar as number };
}

function kindOf({ message, enum: type, scalar }: AnyField): Kind {
  if (message) return WELL_KNOWN.get(message.typeName) ?? messageKind(() => messageTypeOf(message)[DECLARATION]);
  return type ? { type: ProtoType.ENUM, declaration: () => declareEnum(type) } : scalarKind(scalar as ScalarType);
}

function featuresOf(field: AnyField): Features {
  const fallback = field.fieldKind === "scalar" || field.fieldKind === "enum" ? field.getDefaultValue() : undefined;
  return {
    required: field.presence === Presence.LEGACY_REQUIRED,
    expanded: field.fieldKind === "list" && !field.packed,
    delimited: field.message !== undefined && field.delimitedEncoding,
    lenient: !field.utf8Validation,
    fallback:
      field.enum && fallback !== undefined ? keysByNumber(declareEnum(field.enum)).get(fallback as number) : fallback,
  };
}

export function declareEnum(desc: DescEnum): EnumDeclaration {
  const known = enums.get(desc);
  if (known) return known;
  const prefix = enumPrefix(desc.name);
  // What is left must be a name that `enumeration` takes, and that it would spell in the same way again.
  const strips = desc.values.every(({ name }) => {
    const rest = name.slice(prefix.length);
    return name.startsWith(prefix) && /^[A-Z]/.test(rest) && !rest.startsWith(prefix);
  });
  const values = desc.values.map(({ name, jsonName, number }) => ({
    name,
    jsonName,
    number,
    key: strips ? name.slice(prefix.length) : name,
  }));
  const declaration: EnumDeclaration = {
    is: "enum",
    ...namesOf(desc),
    values,
    closed: !desc.open,
    takesFullNames: true,
  };
  enums.set(desc, declaration);
  return declaration;
}
