import { FieldDescriptorProto_Type as ProtoType } from "@bufbuild/protobuf/wkt";
import { type Kind, refuse } from "./kinds.js";

function plain<Value>(type: ProtoType, zero: Value, expected: string, test: (value: unknown) => boolean): Kind<Value> {
  return {
    type,
    toWire: (value) => (test(value) ? value : refuse(expected, value)),
    fromWire: (wire: Value | undefined) => wire ?? zero,
  };
}

function real(type: ProtoType): Kind<number> {
  return plain(type, 0, "a number", (value) => typeof value === "number");
}

function integer32(type: ProtoType, least: number): Kind<number> {
  const most = least + 2 ** 32 - 1;
  const fits = (value: unknown): boolean =>
    Number.isInteger(value) && (value as number) >= least && (value as number) <= most;
  return plain(type, 0, `a whole number from ${least} to ${most}`, fits);
}

/** protobufjs takes and gives a 64-bit integer as its two halves. */
function integer64(type: ProtoType, signed: boolean): Kind<bigint> {
  const narrow = signed ? BigInt.asIntN : BigInt.asUintN;
  return {
    type,
    toWire(value) {
      const big = Number.isSafeInteger(value) ? BigInt(value as number) : value;
      if (typeof big !== "bigint" || narrow(64, big) !== big) {
        return refuse(`a bigint that fits 64 ${signed ? "signed" : "unsigned"} bits`, value);
      }
      return { low: Number(BigInt.asIntN(32, big)), high: Number(BigInt.asIntN(32, big >> 32n)) };
    },
    fromWire: (wire: { low: number; high: number } | undefined) =>
      wire ? narrow(64, (BigInt(wire.high) << 32n) | BigInt(wire.low >>> 0)) : 0n,
  };
}

const text: Kind<string> = {
  type: ProtoType.STRING,
  // A lone surrogate would be written as bytes that are not UTF-8, which other languages refuse.
  toWire: (value) => (typeof value === "string" ? value.toWellFormed() : refuse("a string", value)),
  fromWire: (wire: string | undefined) => wire ?? "",
};

export interface Scalars {
  double: number;
  float: number;
  int32: number;
  uint32: number;
  sint32: number;
  fixed32: number;
  sfixed32: number;
  int64: bigint;
  uint64: bigint;
  sint64: bigint;
  fixed64: bigint;
  sfixed64: bigint;
  bool: boolean;
  string: string;
  bytes: Uint8Array;
}

export const SCALARS: { readonly [Name in keyof Scalars]: Kind<Scalars[Name]> } = {
  double: real(ProtoType.DOUBLE),
  float: real(ProtoType.FLOAT),
  int32: integer32(ProtoType.INT32, -(2 ** 31)),
  uint32: integer32(ProtoType.UINT32, 0),
  sint32: integer32(ProtoType.SINT32, -(2 ** 31)),
  fixed32: integer32(ProtoType.FIXED32, 0),
  sfixed32: integer32(ProtoType.SFIXED32, -(2 ** 31)),
  int64: integer64(ProtoType.INT64, true),
  uint64: integer64(ProtoType.UINT64, false),
  sint64: integer64(ProtoType.SINT64, true),
  fixed64: integer64(ProtoType.FIXED64, false),
  sfixed64: integer64(ProtoType.SFIXED64, true),
  bool: plain(ProtoType.BOOL, false, "true or false", (value) => typeof value === "boolean"),
  string: text,
  bytes: plain<Uint8Array>(ProtoType.BYTES, new Uint8Array(), "a Uint8Array", (value) => value instanceof Uint8Array),
};
