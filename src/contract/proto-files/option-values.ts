import { type DescEnum, type DescExtension, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";

/** A field that an option can set: one of a message, an extension, or the key or value of a map's entry. */
export interface Slot {
  readonly name: string;
  readonly number: number;
  readonly field?: DescField | DescExtension;
  readonly scalar?: ScalarType | undefined;
  readonly enum?: DescEnum | undefined;
  readonly message?: DescMessage | undefined;
  /** The key and the value, if it is a map. */
  readonly entry?: readonly Slot[];
  readonly repeated?: boolean;
}

export type Value = Uint8Array | Values;

export function slotOf(field: DescField | DescExtension): Slot {
  const { name, number, scalar, message } = field;
  const type = { scalar, message, enum: field.enum };
  if (field.fieldKind !== "map") return { name, number, field, ...type, repeated: field.fieldKind === "list" };
  const entry = [
    { name: "key", number: 1, scalar: field.mapKey },
    { name: "value", number: 2, ...type },
  ];
  return { name, number, field, entry, repeated: true };
}

/**
 * The fields of an options message, or of a message within one, each scalar as its bytes. Unlike protobuf-es's messages,
 * this can lack a required field until a later statement sets it, and can hold a string that is not UTF-8.
 */
export class Values {
  readonly #fields = new Map<number, { slot: Slot; values: Value[] }>();

  get slots(): Slot[] {
    return [...this.#fields.values()].map(({ slot }) => slot);
  }

  /** Those of the messages within it too. */
  *entries(): Generator<[Slot, Value]> {
    for (const { slot, values } of this.#fields.values()) {
      for (const value of values) {
        yield [slot, value];
        if (value instanceof Values) yield* value.entries();
      }
    }
  }

  /** The name of a required field that it lacks, as the value of a slot. */
  missingFrom({ message }: Slot): string | undefined {
    const field = message?.fields.find(
      ({ presence, number }) => presence === Presence.LEGACY_REQUIRED && !this.#fields.has(number),
    );
    return field && `${field.parent.name}.${field.name}`;
  }

  /** Merges as a reader of the wire format would, so that each option is one record: not every reader merges several. */
  add(slot: Slot, value: Value): this {
    const values = this.#fields.get(slot.number)?.values ?? [];
    const [earlier] = values;
    for (const { number } of slot.field?.oneof?.fields ?? []) this.#fields.delete(number);
    this.#fields.set(slot.number, { slot, values });
    if (slot.repeated) values.push(value);
    else if (earlier instanceof Values && value instanceof Values) earlier.merge(value);
    else values[0] = value;
    return this;
  }

  encode(): Uint8Array {
    const writer = new BinaryWriter();
    for (const [number, { slot, values }] of [...this.#fields].sort(([one], [other]) => one - other)) {
      const { field } = slot;
      if (field?.fieldKind === "list" && field.packed) {
        writer.tag(number, WireType.LengthDelimited).bytes(Buffer.concat(values as Uint8Array[]));
        continue;
      }
      for (const value of values) {
        const bytes = value instanceof Values ? value.encode() : value;
        const wireType = wireTypeOf(slot);
        writer.tag(number, wireType);
        if (wireType === WireType.LengthDelimited) writer.bytes(bytes);
        else writer.raw(bytes);
        if (wireType === WireType.StartGroup) writer.tag(number, WireType.EndGroup);
      }
    }
    return writer.finish();
  }

  merge(other: Values): void {
    for (const { slot, values } of other.#fields.values()) for (const value of values) this.add(slot, value);
  }
}

export function isGroup({ field }: Slot): boolean {
  return field !== undefined && "delimitedEncoding" in field && field.delimitedEncoding;
}

function wireTypeOf(slot: Slot): WireType {
  if (slot.enum) return WireType.Varint;
  if (slot.scalar === undefined) return isGroup(slot) ? WireType.StartGroup : WireType.LengthDelimited;
  const name = ScalarType[slot.scalar];
  if (/STRING|BYTES/.test(name)) return WireType.LengthDelimited;
  return /FIXED32|FLOAT/.test(name) ? WireType.Bit32 : /FIXED64|DOUBLE/.test(name) ? WireType.Bit64 : WireType.Varint;
}
