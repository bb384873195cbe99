import { create } from "@bufbuild/protobuf";
import * as wkt from "@bufbuild/protobuf/wkt";
import { FieldDescriptorProto_Label as Label, FieldDescriptorProto_Type as Type } from "@bufbuild/protobuf/wkt";
import { camelCase, pascalCase } from "../names.js";
import { tokenOf } from "./draft.js";
import type { Statements } from "./statements.js";
import { fail, type Token } from "./tokens.js";

/** Where a file or a message keeps what is declared in it. */
interface Scope {
  readonly messages: wkt.DescriptorProto[];
  readonly enums: wkt.EnumDescriptorProto[];
  readonly extensions: wkt.FieldDescriptorProto[];
}

const MAX_FIELD = 2 ** 29 - 1;
const MAX_INT32 = 2 ** 31 - 1;
/** Stands for the end of a range until its message has been read, whose options say what `max` is. */
const TO_MAX = -1;
const MAP_KEYS = /^((u|s)?int(32|64)|s?fixed(32|64)|bool|string)$/;
const SCALARS = new Map(
  "double float int64 uint64 int32 fixed64 fixed32 bool string bytes uint32 sfixed32 sfixed64 sint32 sint64"
    .split(" ")
    .map((name) => [name, Type[name.toUpperCase() as keyof typeof Type]]),
);
const LABELS = new Map([
  ["optional", Label.OPTIONAL],
  ["required", Label.REQUIRED],
  ["repeated", Label.REPEATED],
]);

/** Reads a message or an enum, if one is next. */
export function parseType(input: Statements, scope: Scope): boolean {
  const first = input.peek();
  const marked = /^(export|local)$/.test(first.text) && input.peek(2).kind === "word";
  const keyword = input.peek(marked ? 1 : 0).text;
  if (keyword !== "message" && keyword !== "enum") return false;
  if (marked && input.draft.proto.edition < wkt.Edition.EDITION_2024) fail(first, `"${first.text}" needs edition 2024`);
  if (marked) input.next();
  input.next();
  const name = input.word(`the ${keyword}'s name`);
  const type = keyword === "enum" ? parseEnum(input, scope, name, first) : parseMessage(input, scope, name, first);
  if (marked)
    type.visibility =
      first.text === "local" ? wkt.SymbolVisibility.VISIBILITY_LOCAL : wkt.SymbolVisibility.VISIBILITY_EXPORT;
  return true;
}

/** Reads what follows `extend`. */
export function parseExtend(input: Statements, scope: Scope): void {
  const extendee = input.name("the message to extend");
  input.expect("{");
  input.block(() => scope.extensions.push(parseField(input, scope, { extendee })));
}

function parseEnum(input: Statements, scope: Scope, name: string, first: Token): wkt.EnumDescriptorProto {
  const type = create(wkt.EnumDescriptorProtoSchema, { name });
  scope.enums.push(type);
  input.body(type, wkt.EnumOptionsSchema, first, () => {
    const start = input.peek();
    if (input.peek(1).text !== "=" && input.take("reserved")) {
      for (const { start, end, at } of input.reserved(type.reservedName, -MAX_INT32 - 1, MAX_INT32)) {
        const range = { start, end: end === "max" ? MAX_INT32 : end };
        type.reservedRange.push(input.mark(create(wkt.EnumDescriptorProto_EnumReservedRangeSchema, range), at));
      }
      return;
    }
    const value = create(wkt.EnumValueDescriptorProtoSchema, { name: input.word("a value's name") });
    input.expect("=");
    value.number = input.integer("a value's number", -MAX_INT32 - 1, MAX_INT32);
    input.addOptions(value, wkt.EnumValueOptionsSchema, input.bracketedOptions());
    input.expect(";");
    type.value.push(input.mark(value, start));
  });
  return type;
}

function parseMessage(input: Statements, outer: Scope, name: string, first: Token): wkt.DescriptorProto {
  const message = create(wkt.DescriptorProtoSchema, { name });
  const scope = { messages: message.nestedType, enums: message.enumType, extensions: message.extension };
  outer.messages.push(message);
  input.body(message, wkt.MessageOptionsSchema, first, () => {
    if (parseType(input, scope)) return;
    if (input.take("extend")) parseExtend(input, scope);
    else if (input.take("oneof")) parseOneof(input, scope, message);
    else if (input.take("extensions")) parseExtensionRanges(input, message);
    else if (input.take("reserved")) {
      for (const { start, end, at } of input.reserved(message.reservedName, 1, MAX_INT32 - 1)) {
        const range = create(wkt.DescriptorProto_ReservedRangeSchema, { start, end: end === "max" ? TO_MAX : end + 1 });
        message.reservedRange.push(input.mark(range, at));
      }
    } else message.field.push(parseField(input, scope, {}));
  });
  closeRanges(input, message);
  addSyntheticOneofs(message);
  return message;
}

/** A message set, a form from before proto2, may number its extensions beyond any field. */
function closeRanges(input: Statements, message: wkt.DescriptorProto): void {
  const statements = input.draft.options.get(message)?.statements ?? [];
  const isSet = statements.some(
    ({ name, value }) => name[0]?.text === "message_set_wire_format" && value[0]?.text === "true",
  );
  const most = isSet ? MAX_INT32 - 1 : MAX_FIELD;
  for (const range of [...message.reservedRange, ...message.extensionRange]) {
    if (range.end === TO_MAX) range.end = most + 1;
    const isReserved = range.$typeName === wkt.DescriptorProto_ReservedRangeSchema.typeName;
    if (range.start >= range.end || (range.end > most + 1 && !isReserved)) {
      fail(tokenOf(input.draft, range), `a field's number goes from 1 to ${most}`);
    }
  }
}

function parseExtensionRanges(input: Statements, message: wkt.DescriptorProto): void {
  if (input.syntax === "proto3") fail(input.previous, "proto3 has no extension ranges");
  const ranges = input.ranges(1, MAX_INT32 - 1);
  const options = input.bracketedOptions();
  input.expect(";");
  for (const { start, end, at } of ranges) {
    const range = create(wkt.DescriptorProto_ExtensionRangeSchema, { start, end: end === "max" ? TO_MAX : end + 1 });
    input.addOptions(range, wkt.ExtensionRangeOptionsSchema, options);
    message.extensionRange.push(input.mark(range, at));
  }
}

function parseOneof(input: Statements, scope: Scope, message: wkt.DescriptorProto): void {
  const first = input.previous;
  const oneof = create(wkt.OneofDescriptorProtoSchema, { name: input.word("the oneof's name") });
  const oneofIndex = message.oneofDecl.push(oneof) - 1;
  const before = message.field.length;
  input.body(oneof, wkt.OneofOptionsSchema, first, () => message.field.push(parseField(input, scope, { oneofIndex })));
  if (message.field.length === before) fail(first, `the oneof ${oneof.name} needs at least one field`);
}

/** Each proto3 `optional` field is alone in a oneof, so that readers from before that keyword track its presence. */
function addSyntheticOneofs(message: wkt.DescriptorProto): void {
  const taken = new Set([...message.field, ...message.oneofDecl].map(({ name }) => name));
  for (const field of message.field.filter((each) => each.proto3Optional)) {
    let name = field.name.replace(/^_?/, "_");
    while (taken.has(name)) name = `X${name}`;
    taken.add(name);
    field.oneofIndex = message.oneofDecl.push(create(wkt.OneofDescriptorProtoSchema, { name })) - 1;
  }
}

function parseField(
  input: Statements,
  scope: Scope,
  within: { extendee?: string; oneofIndex?: number },
): wkt.FieldDescriptorProto {
  const first = input.peek();
  const label = LABELS.get(first.text);
  if (label) input.next();
  const isMap = input.peek().text === "map" && input.peek(1).text === "<";
  const inOneof = within.oneofIndex !== undefined;
  if (isMap && (inOneof || within.extendee)) fail(first, "a map cannot be in a oneof, or be an extension");
  if (label && (isMap || inOneof)) fail(first, `${isMap ? "a map" : "a oneof's field"} cannot be ${first.text}`);
  const entry = isMap ? parseMapEntry(input) : undefined;
  const typeName = entry ? "" : input.name("a field's type");
  const name = input.word("the field's name");
  if (!isMap && !inOneof) checkLabel(input.syntax, label, first);
  input.expect("=");
  const number = input.integer("a field's number", 1, within.extendee ? MAX_INT32 - 1 : MAX_FIELD);
  if (number >= 19_000 && number <= 19_999) fail(input.previous, "numbers 19000 to 19999 are reserved for protobuf");

  const field = create(wkt.FieldDescriptorProtoSchema, { ...within, name, number, label: label ?? Label.OPTIONAL });
  if (label === Label.OPTIONAL && input.syntax === "proto3") field.proto3Optional = true;
  input.addOptions(field, wkt.FieldOptionsSchema, input.bracketedOptions());
  if (typeName === "group") {
    if (input.syntax !== "proto2") fail(first, "only proto2 has groups; use a message");
    if (!/^[A-Z]/.test(name)) fail(first, "a group's name starts with a capital letter");
    Object.assign(field, { name: name.toLowerCase(), type: Type.GROUP, typeName: name });
    parseMessage(input, scope, name, first);
  } else {
    input.expect(";");
    if (entry) {
      entry.name = `${pascalCase(name)}Entry`;
      field.label = Label.REPEATED;
      scope.messages.push(input.mark(entry, first));
    }
    Object.assign(field, typed(entry?.name ?? typeName));
  }
  field.jsonName = camelCase(field.name);
  return input.mark(field, first);
}

function checkLabel(syntax: string, label: Label | undefined, at: Token): void {
  if (syntax === "proto2" && !label) {
    fail(at, 'a proto2 field starts with optional, required or repeated; or start the file with syntax = "proto3";');
  }
  if (syntax === "proto3" && label === Label.REQUIRED) fail(at, "proto3 has no required fields");
  if (syntax === "editions" && label && label !== Label.REPEATED) {
    fail(at, `editions have no "${at.text}"; use features.field_presence`);
  }
}

function parseMapEntry(input: Statements): wkt.DescriptorProto {
  const first = input.next();
  input.expect("<");
  const key = input.name("the keys' type");
  if (!MAP_KEYS.test(key)) fail(input.previous, `a map's keys are integers, bool or string, not ${key}`);
  input.expect(",");
  const value = input.name("the values' type");
  input.expect(">");
  const field = Object.entries({ key, value }).map(([name, type], index) => {
    const init = { name, jsonName: name, number: index + 1, label: Label.OPTIONAL, ...typed(type) };
    return input.mark(create(wkt.FieldDescriptorProtoSchema, init), first);
  });
  return create(wkt.DescriptorProtoSchema, { field, options: { mapEntry: true } });
}

function typed(typeName: string): { type: Type } | { typeName: string } {
  const type = SCALARS.get(typeName);
  return type ? { type } : { typeName };
}
