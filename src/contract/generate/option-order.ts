// Options have many encodings, and each compiler has its own. These functions work on the bytes, so that an option
// whose declaration is not at hand is kept.

import {
  type DescExtension,
  type DescField,
  type DescMessage,
  fromBinary,
  type Message,
  type Registry,
  toBinary,
} from "@bufbuild/protobuf";
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { file_google_protobuf_descriptor } from "@bufbuild/protobuf/wkt";

/** One field as it lies in a message. */
interface Occurrence {
  readonly wire: WireType;
  /** Without the length or the closing tag. */
  readonly content: Uint8Array;
}

type Field = DescField | DescExtension | undefined;

const [MAP_KEY, MAP_VALUE] = [1, 2];

/** The same options, with fields in the order of their numbers and maps in that of their keys. Undefined for none. */
export function orderOptions(options: Message, registry: Registry): Message | undefined {
  const schema = file_google_protobuf_descriptor.messages.find((each) => each.typeName === options.$typeName);
  if (!schema || isOneScalar(options, schema, registry)) return options;
  const bytes = orderMessage(toBinary(schema, options), schema, registry);
  return bytes.length > 0 ? fromBinary(schema, bytes) : undefined;
}

/** Most options of a large contract are, and then there is nothing to order. */
function isOneScalar(options: Message, schema: DescMessage, registry: Registry): boolean {
  const [only, second] = options.$unknown ?? [];
  if (!only || second || Reflect.get(options, "features")) return false;
  const extension = registry.getExtensionFor(schema, only.no);
  return !extension?.message && !isPacked(extension);
}

const isPacked = (field: Field): boolean => field?.fieldKind === "list" && field.packed;

function orderMessage(bytes: Uint8Array, desc: DescMessage, registry: Registry): Uint8Array {
  return rewrite(bytes, (number, found) => {
    const field = desc.fields.find((each) => each.number === number) ?? registry.getExtensionFor(desc, number);
    if (field?.fieldKind === "map") return orderEntries(found, field.message, registry);
    // What is set in several statements may come in as many parts.
    if (isPacked(field)) return [joined(found, WireType.LengthDelimited)];
    const parts = field?.fieldKind === "message" ? [joined(found, (found[0] as Occurrence).wire)] : found;
    return orderEach(parts, field?.message, registry);
  });
}

function joined(parts: readonly Occurrence[], wire: WireType): Occurrence {
  return { wire, content: Buffer.concat(parts.map(({ content }) => content)) };
}

function orderEach(found: Occurrence[], desc: DescMessage | undefined, registry: Registry): Occurrence[] {
  return desc ? found.map(({ wire, content }) => ({ wire, content: orderMessage(content, desc, registry) })) : found;
}

function orderEntries(entries: Occurrence[], values: DescMessage | undefined, registry: Registry): Occurrence[] {
  const byKey = new Map<string, Occurrence>();
  for (const entry of entries) {
    const key = Buffer.from(occurrencesIn(entry.content).get(MAP_KEY)?.[0]?.content ?? []).toString("hex");
    const content = rewrite(entry.content, (number, found) =>
      orderEach(found, number === MAP_VALUE ? values : undefined, registry),
    );
    byKey.set(key, { ...entry, content });
  }
  return [...byKey.keys()].sort().map((key) => byKey.get(key) as Occurrence);
}

/** Writes what `change` makes of each field, in the order of their numbers. */
function rewrite(bytes: Uint8Array, change: (number: number, found: Occurrence[]) => Occurrence[]): Uint8Array {
  const writer = new BinaryWriter();
  for (const [number, found] of [...occurrencesIn(bytes)].sort(([one], [other]) => one - other)) {
    for (const { wire, content } of change(number, found)) {
      writer.tag(number, wire);
      if (wire === WireType.LengthDelimited) writer.bytes(content);
      else writer.raw(content);
      if (wire === WireType.StartGroup) writer.tag(number, WireType.EndGroup);
    }
  }
  return writer.finish();
}

function occurrencesIn(bytes: Uint8Array): Map<number, Occurrence[]> {
  const byNumber = new Map<number, Occurrence[]>();
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) {
    const start = reader.pos;
    const [number, wire] = reader.tag();
    const tagLength = reader.pos - start;
    const content = wire === WireType.LengthDelimited ? reader.bytes() : reader.skip(wire, number);
    if (!byNumber.has(number)) byNumber.set(number, []);
    byNumber
      .get(number)
      ?.push({ wire, content: wire === WireType.StartGroup ? content.subarray(0, -tagLength) : content });
  }
  return byNumber;
}
