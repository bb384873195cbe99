import {
  type DescEnum,
  type DescExtension,
  type DescField,
  type DescMessage,
  type FileRegistry,
  isFieldSet,
  ScalarType,
} from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  type EnumDescriptorProto,
  FeatureSetSchema,
  FeatureSet_JsonFormat as JsonFormat,
  FeatureSet_FieldPresence as Presence,
  FeatureSet_RepeatedFieldEncoding as Repetition,
} from "@bufbuild/protobuf/wkt";
import { type Draft, tokenOf } from "./draft.js";
import type { Element } from "./elements.js";
import { fail, warn } from "./tokens.js";

interface Span {
  readonly first: number;
  readonly last: number;
  readonly purpose: string;
  readonly range: object;
}

/** Refuses numbers and names that are reserved or used twice. */
export function checkMembers(draft: Draft, elements: readonly Element[]): void {
  for (const { kind, proto } of elements) {
    if (kind === "message") checkMessage(draft, proto);
    if (kind === "enum") checkEnum(draft, proto);
  }
}

/** Refuses what only shows once features have been inherited. */
export function checkFeatures(draft: Draft, elements: readonly Element[], registry: FileRegistry): void {
  for (const { kind, fullName } of elements) {
    const desc = kind === "enum" || kind === "message" || kind === "extension" ? registry.get(fullName) : undefined;
    if (desc?.kind === "enum") checkFirstValue(draft, desc);
    if (desc?.kind === "extension") checkField(draft, desc);
    if (desc?.kind !== "message") continue;
    for (const field of desc.fields) checkField(draft, field);
    if (hasStrictJson(desc)) checkJsonNames(draft, desc.proto);
  }
}

function checkFirstValue(draft: Draft, { open, values: [first], name }: DescEnum): void {
  if (open && first && first.number !== 0) fail(tokenOf(draft, first.proto), `the first value of ${name} must be 0`);
}

function checkField(draft: Draft, field: DescField | DescExtension): void {
  const at = tokenOf(draft, field.proto);
  if (field.proto.options?.packed && !isPackable(field))
    fail(at, "only repeated numbers, bools and enums can be packed");
  const feature = misplacedFeature(field);
  if (feature) warn(at, `features.${feature} is not meant for a field such as ${field.name}`);
}

function isPackable({ fieldKind, message, scalar }: DescField | DescExtension): boolean {
  return fieldKind === "list" && !message && scalar !== ScalarType.STRING && scalar !== ScalarType.BYTES;
}

function misplacedFeature(field: DescField | DescExtension): string | undefined {
  const { features } = field.proto.options ?? {};
  if (!features) return undefined;
  const { fieldKind, scalar, message } = field;
  const isText = scalar === ScalarType.STRING || (field.fieldKind === "map" && field.mapKey === ScalarType.STRING);
  const repeated = fieldKind === "list" || fieldKind === "map";
  const fits: Record<string, boolean> = {
    field_presence:
      field.kind === "field" && !repeated && !field.oneof && !(message && features.fieldPresence === Presence.IMPLICIT),
    repeated_field_encoding: features.repeatedFieldEncoding === Repetition.PACKED ? isPackable(field) : repeated,
    utf8_validation: isText,
    message_encoding: message !== undefined && fieldKind !== "map",
  };
  const misfit = FeatureSetSchema.fields.find((each) => isFieldSet(features, each) && fits[each.name] === false);
  return misfit?.name;
}

function hasStrictJson(message: DescMessage): boolean {
  const { syntax, options } = message.file.proto;
  if (!syntax || message.proto.options?.deprecatedLegacyJsonFieldConflicts) return false;
  let format: JsonFormat | undefined;
  for (let outer: DescMessage | undefined = message; outer; outer = outer.parent)
    format ||= outer.proto.options?.features?.jsonFormat;
  return (format || options?.features?.jsonFormat) !== JsonFormat.LEGACY_BEST_EFFORT;
}

function checkMessage(draft: Draft, message: DescriptorProto): void {
  const spans = (ranges: readonly { start: number; end: number }[], purpose: string): Span[] =>
    ranges.map((range) => ({ first: range.start, last: range.end - 1, purpose, range }));
  const setAside = [...spans(message.reservedRange, "reserved"), ...spans(message.extensionRange, "for extensions")];
  checkNumbers(draft, message.field, setAside, message.reservedName, "");
}

function checkJsonNames(draft: Draft, message: DescriptorProto): void {
  const jsonNames = new Map<string, string>();
  for (const field of message.field) {
    const other = jsonNames.get(field.jsonName);
    if (other) fail(tokenOf(draft, field), `${field.name} and ${other} are both "${field.jsonName}" in JSON`);
    jsonNames.set(field.jsonName, field.name);
  }
}

function checkEnum(draft: Draft, type: EnumDescriptorProto): void {
  if (type.value.length === 0) fail(tokenOf(draft, type), `the enum ${type.name} needs at least one value`);
  const spans = type.reservedRange.map((range) => ({
    first: range.start,
    last: range.end,
    purpose: "reserved",
    range,
  }));
  const onRepeat = type.options?.allowAlias ? undefined : "; for an alias, add option allow_alias = true";
  checkNumbers(draft, type.value, spans, type.reservedName, onRepeat);
}

/** `onRepeat` ends the error for a number that is used twice. Without it, that is allowed. */
function checkNumbers(
  draft: Draft,
  members: readonly { name: string; number: number }[],
  spans: readonly Span[],
  reservedNames: readonly string[],
  onRepeat: string | undefined,
): void {
  for (const [index, { first, last, range }] of spans.entries()) {
    const other = spans.slice(0, index).find((each) => first <= each.last && last >= each.first);
    if (other) fail(tokenOf(draft, range), `number ${Math.max(first, other.first)} is already ${other.purpose}`);
  }
  const taken = new Map<number, string>();
  for (const member of members) {
    const { name, number } = member;
    const at = tokenOf(draft, member);
    const span = spans.find(({ first, last }) => number >= first && number <= last);
    if (span) fail(at, `${name}: number ${number} is ${span.purpose}`);
    if (reservedNames.includes(name)) fail(at, `the name ${name} is reserved`);
    if (taken.has(number) && onRepeat !== undefined) {
      fail(at, `${name}: number ${number} is already used by ${taken.get(number)}${onRepeat}`);
    }
    taken.set(number, name);
  }
}
