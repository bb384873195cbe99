import type { DescField, DescMessage, DescOneof, UnknownField } from "@bufbuild/protobuf";
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import { reaching } from "../../contract/reaching.js";

// buf.validate's options as they lie in descriptors. The numbers are those of buf/validate/validate.proto.

/** Extends the options of a message, a oneof and a field alike. */
const RULES = 1159;
const [REPEATED, MAP, IGNORE] = [18, 19, 27];
/** In RepeatedRules, `max_items` and `items`; in MapRules, `max_pairs`, `keys` and `values`. */
const [MAX_SIZE, ITEMS_OR_KEYS, VALUES] = [2, 4, 5];
/** In FieldRules, the rules for each item, key or value. */
const ELEMENTS: Readonly<Record<number, readonly number[]>> = {
  [REPEATED]: [ITEMS_OR_KEYS],
  [MAP]: [ITEMS_OR_KEYS, VALUES],
};
const IGNORE_ALWAYS = 3;

/** Which of a field's rules: its greatest size, all that concern it as a whole, those for its elements, or none. */
export type Aspect = "size" | "whole" | "elements" | "none";

function recordsIn({ wireType, data }: UnknownField): UnknownField[] {
  if (wireType !== WireType.LengthDelimited) return [];
  const reader = new BinaryReader(new BinaryReader(data).bytes());
  const records: UnknownField[] = [];
  while (reader.pos < reader.len) {
    const [no, type] = reader.tag();
    records.push({ no, wireType: type, data: reader.skip(type, no) });
  }
  return records;
}

function recordOf(no: number, records: readonly UnknownField[]): UnknownField {
  const writer = new BinaryWriter().fork();
  for (const each of records) writer.tag(each.no, each.wireType).raw(each.data);
  return { no, wireType: WireType.LengthDelimited, data: writer.join().finish() };
}

function within(records: readonly UnknownField[] | undefined, no: number): UnknownField[] {
  return records?.filter((each) => each.no === no).flatMap(recordsIn) ?? [];
}

function rulesOf({ proto }: DescMessage | DescOneof | DescField): UnknownField[] {
  return within(proto.options?.$unknown, RULES);
}

function saysIgnore(rules: readonly UnknownField[]): boolean {
  return rules.findLast(({ no }) => no === IGNORE)?.data[0] === IGNORE_ALWAYS;
}

/** Whether the rules of the messages in a field are switched off. */
export function ignoresMessages(field: DescField): boolean {
  const rules = rulesOf(field);
  const elements = [...within(within(rules, REPEATED), ITEMS_OR_KEYS), ...within(within(rules, MAP), VALUES)];
  return saysIgnore(rules) || saysIgnore(elements);
}

export function hasElementRules(field: DescField): boolean {
  return rulesFor(field, "elements").some((record) => recordsIn(record).length > 0);
}

function rulesFor(field: DescField, aspect: Aspect): UnknownField[] {
  if (aspect === "none") return [];
  return rulesOf(field).flatMap((record) => {
    const elements = ELEMENTS[record.no];
    if (!elements) return aspect === "whole" || record.no === IGNORE ? [record] : [];
    const keeps = ({ no }: UnknownField): boolean =>
      aspect === "size" ? no === MAX_SIZE : elements.includes(no) === (aspect === "elements");
    return [recordOf(record.no, recordsIn(record).filter(keeps))];
  });
}

/** A copy of a field with one aspect of its rules. */
export function narrowed(field: DescField, aspect: Aspect): DescField {
  const { proto, presence } = field;
  const options = proto.options && { ...proto.options, $unknown: [recordOf(RULES, rulesFor(field, aspect))] };
  const optional = presence === Presence.LEGACY_REQUIRED && aspect !== "whole";
  return { ...field, proto: { ...proto, options }, presence: optional ? Presence.EXPLICIT : presence } as DescField;
}

function hasOwnRules(desc: DescMessage): boolean {
  return [desc, ...desc.oneofs, ...desc.fields].some((each) => rulesOf(each).length > 0);
}

export const hasRules: (desc: DescMessage) => boolean = reaching(hasOwnRules);

/** A validator can be made to check proto2's `required` too. */
export const canFail: (desc: DescMessage) => boolean = reaching(
  (desc) => hasOwnRules(desc) || desc.fields.some(({ presence }) => presence === Presence.LEGACY_REQUIRED),
);
