import { type DescMessage, fromBinary, type Message, type Registry, toBinary } from "@bufbuild/protobuf";
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { file_google_protobuf_descriptor } from "@bufbuild/protobuf/wkt";

/** The same options with their fields in the order of their numbers, at every depth. Undefined if there are none. */
export function orderOptions(options: Message, registry: Registry): Message | undefined {
  const schema = file_google_protobuf_descriptor.messages.find((each) => each.typeName === options.$typeName);
  if (isOneScalar(options, schema as DescMessage, registry)) return options;
  const bytes = ordered(toBinary(schema as DescMessage, options), schema as DescMessage, registry);
  return bytes.length > 0 ? fromBinary(schema as DescMessage, bytes) : undefined;
}

/** Most options of a large contract are, and then there is nothing to order. */
function isOneScalar(options: Message, schema: DescMessage, registry: Registry): boolean {
  const [only, second] = options.$unknown ?? [];
  if (!only || second || Reflect.get(options, "features")) return false;
  return !registry.getExtensionFor(schema, only.no)?.message;
}

interface Occurrence {
  readonly wire: WireType;
  /** Without the length or the closing tag. */
  readonly content: Uint8Array;
}

function occurrencesIn(bytes: Uint8Array): Map<number, Occurrence[]> {
  const byNumber = new Map<number, Occurrence[]>();
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) {
    const [number, wire] = reader.tag();
    let content = wire === WireType.LengthDelimited ? reader.bytes() : reader.skip(wire, number);
    if (wire === WireType.StartGroup)
      content = content.subarray(0, -new BinaryWriter().tag(number, wire).finish().length);
    if (!byNumber.has(number)) byNumber.set(number, []);
    byNumber.get(number)?.push({ wire, content });
  }
  return byNumber;
}

function ordered(bytes: Uint8Array, desc: DescMessage, registry: Registry): Uint8Array {
  const writer = new BinaryWriter();
  for (const [number, found] of [...occurrencesIn(bytes)].sort(([one], [other]) => one - other)) {
    const field = desc.fields.find((each) => each.number === number) ?? registry.getExtensionFor(desc, number);
    // A message that is set in several statements may come in as many parts.
    const parts =
      field?.fieldKind === "message"
        ? [{ ...(found[0] as Occurrence), content: Buffer.concat(found.map(({ content }) => content)) }]
        : found;
    const inner = field?.fieldKind === "map" ? undefined : field?.message;
    for (const { wire, content } of parts) {
      const value = inner ? ordered(content, inner, registry) : content;
      writer.tag(number, wire);
      if (wire === WireType.LengthDelimited) writer.bytes(value);
      else writer.raw(value);
      if (wire === WireType.StartGroup) writer.tag(number, WireType.EndGroup);
    }
  }
  return writer.finish();
}
