import type { DescField, DescMessage } from "@bufbuild/protobuf";
import type { Path } from "@bufbuild/protobuf/reflect";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { ProtoType } from "../../contract/proto-type.js";

/** A request that is nested deeper under buf.validate rules gets INVALID_ARGUMENT. */
const MAX_DEPTH = 100;

type Scalar =
  "double" | "float" | "bool" | "string" | "bytes" | `${"int" | "uint" | "sint" | "fixed" | "sfixed"}${32 | 64}`;

const SCALARS: Readonly<Record<number, readonly [read: Scalar, wireType: WireType]>> = {
  [ProtoType.DOUBLE]: ["double", WireType.Bit64],
  [ProtoType.FLOAT]: ["float", WireType.Bit32],
  [ProtoType.INT64]: ["int64", WireType.Varint],
  [ProtoType.UINT64]: ["uint64", WireType.Varint],
  [ProtoType.INT32]: ["int32", WireType.Varint],
  [ProtoType.FIXED64]: ["fixed64", WireType.Bit64],
  [ProtoType.FIXED32]: ["fixed32", WireType.Bit32],
  [ProtoType.BOOL]: ["bool", WireType.Varint],
  [ProtoType.STRING]: ["string", WireType.LengthDelimited],
  [ProtoType.BYTES]: ["bytes", WireType.LengthDelimited],
  [ProtoType.UINT32]: ["uint32", WireType.Varint],
  [ProtoType.SFIXED32]: ["sfixed32", WireType.Bit32],
  [ProtoType.SFIXED64]: ["sfixed64", WireType.Bit64],
  [ProtoType.SINT32]: ["sint32", WireType.Varint],
  [ProtoType.SINT64]: ["sint64", WireType.Varint],
};

/** An enum has no scalar type, and is read as an int32. */
function scalarOf(type: number = ProtoType.INT32): readonly [Scalar, WireType] {
  return SCALARS[type] as [Scalar, WireType];
}

function wireTypeOf(field: DescField): WireType {
  if (!field.message) return scalarOf(field.scalar)[1];
  return field.delimitedEncoding ? WireType.StartGroup : WireType.LengthDelimited;
}

/** One pass over a request's bytes, and what it has come across. */
export class Reading extends BinaryReader {
  /** Whether a closed enum may hold a number that it does not define. */
  readonly opensEnums: boolean;
  metStrayEnum = false;
  /** The first thing that makes the request one that cannot be judged. */
  flaw: { readonly field: Path; readonly message: string } | undefined;

  constructor(bytes: Uint8Array, opensEnums: boolean) {
    super(bytes);
    this.opensEnums = opensEnums;
  }

  scalarAt(position: number, type: number | undefined): unknown {
    this.pos = position;
    return this[scalarOf(type)[0]]();
  }
}

export type MapKey = string | number | bigint | boolean;

/** Where a field's values begin. For a map, these are its entries. */
type Positions = number[];

/** Where one value is: in one place, in none, or in several that merge. */
export type Parts = number | readonly number[];

export function lastOf(parts: Parts): number | undefined {
  return typeof parts === "number" ? parts : parts.at(-1);
}

const NOWHERE: Positions = [];
const numbered = new WeakMap<DescMessage, Map<number, DescField>>();

/**
 * Finds a message's values in its bytes, and decodes none of them. protobuf-es's decoder will not do, since it builds
 * the whole tree, hides all but the last member of a oneof, and takes an unknown field for the known one of that number.
 */
export class EncodedMessage {
  readonly desc: DescMessage;
  readonly reading: Reading;
  /** In bytes. */
  size = 0;
  readonly fields: Map<DescField, Positions> = new Map();
  readonly #parent: EncodedMessage | undefined;
  readonly #steps: Path;
  readonly #depth: number;
  #maps: Map<DescField, ReadonlyMap<MapKey, Parts>> | undefined;

  private constructor(desc: DescMessage, reading: Reading, parent: EncodedMessage | undefined, steps: Path) {
    this.desc = desc;
    this.reading = reading;
    this.#parent = parent;
    this.#steps = steps;
    this.#depth = parent ? parent.#depth + 1 : 1;
  }

  static of(desc: DescMessage, reading: Reading): EncodedMessage {
    const root = new EncodedMessage(desc, reading, undefined, []);
    root.#scan(0, reading.len);
    return root;
  }

  /** From the request down to this message. */
  get path(): Path {
    return [...(this.#parent?.path ?? []), ...this.#steps];
  }

  /** The message in a field, or in one element of it. */
  child(field: DescField, parts: Parts, element?: Path[number]): EncodedMessage {
    const { reading } = this;
    const child = new EncodedMessage(field.message as DescMessage, reading, this, element ? [field, element] : [field]);
    if (child.#depth > MAX_DEPTH) {
      reading.flaw ??= { field: [], message: `is nested more than ${MAX_DEPTH} deep` };
      return child;
    }
    for (const position of typeof parts === "number" ? [parts] : parts) {
      reading.pos = position;
      const length = wireTypeOf(field) === WireType.StartGroup ? reading.len - position : reading.uint32();
      child.#scan(reading.pos, reading.pos + length);
    }
    return child;
  }

  /** Where each key's value is. Of two entries with one key, the later stands. */
  entries(field: DescField & { fieldKind: "map" }): ReadonlyMap<MapKey, Parts> {
    const known = this.#maps?.get(field);
    if (known) return known;
    const { reading } = this;
    const entries = new Map<MapKey, Parts>();
    this.#maps = (this.#maps ?? new Map()).set(field, entries);
    const [keyReader, keyType] = scalarOf(field.mapKey);
    const noKey = new BinaryReader(new Uint8Array(8))[keyReader]() as MapKey;
    for (const position of this.fields.get(field) ?? NOWHERE) {
      reading.pos = position;
      const end = reading.uint32() + reading.pos;
      let key = noKey;
      let value = NOWHERE;
      while (reading.pos < end) {
        const [number, wireType] = reading.tag();
        if (number === 2 && wireType === wireTypeOf(field)) {
          if (value === NOWHERE) value = [reading.pos];
          else value.push(reading.pos);
        }
        if (number === 1 && wireType === keyType) key = reading[keyReader]() as MapKey;
        else this.#skip(wireType, number);
      }
      if (value === NOWHERE || this.#holds(field, value.at(-1) as number))
        entries.set(key, value.length === 1 ? (value[0] as number) : value);
    }
    return entries;
  }

  /** A group ends at its closing tag. */
  #scan(start: number, end: number): void {
    const { reading, desc } = this;
    const byNumber = numbered.get(desc) ?? new Map(desc.fields.map((field) => [field.number, field]));
    numbered.set(desc, byNumber);
    for (reading.pos = start; reading.pos < end; ) {
      const [number, wireType] = reading.tag();
      if (wireType === WireType.EndGroup) break;
      const field = byNumber.get(number);
      if (field?.fieldKind === "map") {
        if (wireType === WireType.LengthDelimited) this.#add(field, reading.pos);
      } else if (field && wireType === wireTypeOf(field)) {
        if (this.#holds(field, reading.pos)) this.#add(field, reading.pos);
      } else if (field?.fieldKind === "list" && !field.message && wireType === WireType.LengthDelimited) {
        this.#scanPacked(field);
        continue;
      }
      this.#skip(wireType, number);
    }
    this.size += reading.pos - start;
  }

  #scanPacked(field: DescField): void {
    const { reading } = this;
    const wireType = wireTypeOf(field);
    for (const end = reading.uint32() + reading.pos; reading.pos < end; this.#skip(wireType, field.number))
      if (this.#holds(field, reading.pos)) this.#add(field, reading.pos);
  }

  /** The reader's own `skip` makes a view of what it passes. */
  #skip(wireType: WireType, number: number): void {
    const { reading } = this;
    if (wireType === WireType.Varint) reading.uint32();
    else if (wireType === WireType.LengthDelimited) reading.pos = reading.uint32() + reading.pos;
    else if (wireType === WireType.Bit32) reading.pos += 4;
    else if (wireType === WireType.Bit64) reading.pos += 8;
    else reading.skip(wireType, number);
  }

  /** False for a number that a closed enum sets aside. */
  #holds({ enum: type }: DescField, position: number): boolean {
    const { reading } = this;
    if (!type || type.open || reading.opensEnums) return true;
    const defined = Object.hasOwn(type.value, reading.scalarAt(position, ProtoType.INT32) as number);
    reading.pos = position;
    reading.metStrayEnum ||= !defined;
    return defined;
  }

  #add(field: DescField, position: number): void {
    const positions = this.fields.get(field);
    if (positions) {
      positions.push(position);
      return;
    }
    const rival = field.oneof?.fields.find((member) => this.fields.has(member));
    if (rival) this.reading.flaw ??= { field: [...this.path, field], message: `cannot be set beside ${rival.name}` };
    this.fields.set(field, [position]);
  }
}
