import { type DescEnum, ScalarType } from "@bufbuild/protobuf";
import { BinaryWriter } from "@bufbuild/protobuf/wire";
import type { Slot } from "./option-values.js";
import { bytesOf, fail, integerOf, type Token } from "./tokens.js";

const DECIMAL = /^((?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)([eE][+-]?\d+)?[fF]?$/;

/** The literal as an integer of a type such as `SINT32`, if it is one. */
export function integerIn(type: string, literal: readonly Token[]): bigint | undefined {
  const magnitude = integerOf(literal.at(-1) as Token);
  if (magnitude === undefined) return undefined;
  const [negative, unsigned] = [isNegative(literal), /^(UINT|FIXED)/.test(type)];
  const value = negative ? -magnitude : magnitude;
  return (unsigned ? BigInt.asUintN : BigInt.asIntN)(type.endsWith("64") ? 64 : 32, value) === value
    ? value
    : undefined;
}

/** The literal as a floating-point number, if it is one. */
export function floatIn(literal: readonly Token[]): number | undefined {
  const last = literal.at(-1) as Token;
  const sign = isNegative(literal) ? -1 : 1;
  if (/^nan$/i.test(last.text)) return Number.NaN;
  if (/^inf(inity)?$/i.test(last.text)) return sign * Infinity;
  const magnitude = integerOf(last) ?? (DECIMAL.test(last.text) ? Number.parseFloat(last.text) : undefined);
  return magnitude === undefined ? undefined : sign * Number(magnitude);
}

/**
 * The bytes that stand for a literal in a field, without its tag or length. `inBraces` says that it is in protobuf's
 * text format, whose rules differ a little from those of a value that stands alone.
 */
export function encodeLiteral(slot: Slot, literal: readonly Token[], inBraces: boolean): Uint8Array {
  const written = literal.map(({ text }) => text).join("");
  const type = slot.enum?.typeName ?? ScalarType[slot.scalar as ScalarType].toLowerCase();
  const bytes = slot.enum
    ? encodeEnum(slot.enum, literal, written, inBraces)
    : encodeScalar(slot.scalar as ScalarType, literal, written, inBraces);
  return bytes ?? fail(literal[0] as Token, `${slot.name} takes a value of ${type}, not ${written}`);
}

function isNegative(literal: readonly Token[]): boolean {
  return literal[0]?.text === "-";
}

function encodeEnum(
  { values, open }: DescEnum,
  literal: readonly Token[],
  written: string,
  inBraces: boolean,
): Uint8Array | undefined {
  const given = inBraces ? integerIn("INT32", literal) : undefined;
  const known = values.find(({ name, number }) => name === written || BigInt(number) === given);
  const number = known?.number ?? (open ? given : undefined);
  return number === undefined ? undefined : new BinaryWriter().int32(Number(number)).finish();
}

function encodeScalar(
  scalar: ScalarType,
  literal: readonly Token[],
  written: string,
  inBraces: boolean,
): Uint8Array | undefined {
  const last = literal.at(-1) as Token;
  const writer = new BinaryWriter();
  switch (scalar) {
    case ScalarType.STRING:
    case ScalarType.BYTES:
      return last.kind === "string" ? bytesOf(literal) : undefined;
    case ScalarType.BOOL: {
      const number = isNegative(literal) ? undefined : integerOf(last);
      if (number === 1n || /^(true|True|t)$/.test(written)) return Uint8Array.of(1);
      return number === 0n || /^(false|False|f)$/.test(written) ? Uint8Array.of(0) : undefined;
    }
    case ScalarType.FLOAT:
    case ScalarType.DOUBLE: {
      const integer = integerOf(last);
      if (inBraces && integer !== undefined && /^0./.test(last.text)) return undefined;
      // By itself, -0 is an integer, which has no sign.
      const number = integer === 0n && !inBraces ? 0 : floatIn(literal);
      if (number === undefined) return undefined;
      return (scalar === ScalarType.FLOAT ? writer.float(Math.fround(number)) : writer.double(number)).finish();
    }
    default: {
      const type = ScalarType[scalar];
      const integer = integerIn(type, literal);
      if (integer === undefined) return undefined;
      const method = type.toLowerCase();
      if (type.endsWith("64")) return writer[method as "int64"](integer).finish();
      return writer[method as "int32"](Number(integer)).finish();
    }
  }
}
