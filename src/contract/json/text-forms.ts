// The values that JSON holds as text in a grammar of their own. Each reader gives undefined for text that it refuses.

import { Buffer } from "node:buffer";
import { camelCase } from "../names.js";
import type { Time } from "../well-known.js";

/** Wider than JSON's own grammar, for numbers in quotes and from URLs. */
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/;
const MOST_DIGITS = 20;

/** Exactly, so `1e3` and `9007199254740993.0` are whole, and `1.0000000000000000001` is not. */
function wholeFrom(text: string): bigint | undefined {
  if (/^-?\d{1,20}$/.test(text)) return BigInt(text);
  const [, sign, whole, fraction = "", exponent = "0"] = DECIMAL.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const digits = (whole + fraction).replace(/^0+/, "");
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  if (end === 0) return 0n;
  const zeros = Number(exponent) - fraction.length + digits.length - end;
  return zeros < 0 || end + zeros > MOST_DIGITS ? undefined : BigInt(sign + digits.slice(0, end) + "0".repeat(zeros));
}

export interface WholeRange {
  readonly least: bigint;
  readonly most: bigint;
}

export const RANGES: Readonly<Record<"int32" | "uint32" | "int64" | "uint64", WholeRange>> = {
  int32: { least: -(2n ** 31n), most: 2n ** 31n - 1n },
  uint32: { least: 0n, most: 2n ** 32n - 1n },
  int64: { least: -(2n ** 63n), most: 2n ** 63n - 1n },
  uint64: { least: 0n, most: 2n ** 64n - 1n },
};

export function wholeIn({ least, most }: WholeRange, text: string): bigint | undefined {
  const value = wholeFrom(text);
  return value !== undefined && value >= least && value <= most ? value : undefined;
}

export function wordsFor({ least, most }: WholeRange): string {
  return `a whole number from ${least} to ${most}`;
}

/** Only the three names give what is not finite. */
export function realFrom(text: string): number | undefined {
  const value = Number(text);
  if (Number.isFinite(value)) return DECIMAL.test(text) ? value : undefined;
  return text === "NaN" || text === "Infinity" || text === "-Infinity" ? value : undefined;
}

/** In either alphabet, padded or not, and perhaps in lines. Node's own decoder would pass over anything else. */
export function bytesFrom(base64: string): Uint8Array | undefined {
  const text = base64.includes("\n") ? base64.replace(/\r?\n/g, "") : base64;
  const padding = text.endsWith("==") ? 2 : text.endsWith("=") ? 1 : 0;
  const digits = text.slice(0, text.length - padding);
  const isWhole = padding > 0 ? text.length % 4 === 0 : text.length % 4 !== 1;
  return isWhole && !/[^\w+/-]/.test(digits) ? Buffer.from(digits, "base64") : undefined;
}

const TIMESTAMP =
  /^(\d{4})-(\d\d)-(\d\d)T([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(?:\.(\d{1,9}))?(?:Z|([+-])([01]\d|2[0-3]):([0-5]\d))$/;

const nanosFrom = (fraction = ""): number => Number(fraction.padEnd(9, "0"));

export function timestampFrom(text: string): Time | undefined {
  const parts = TIMESTAMP.exec(text);
  if (!parts) return undefined;
  const part = (index: number): number => Number(parts[index] ?? 0);
  const day = new Date(0);
  day.setUTCFullYear(part(1), part(2) - 1, part(3));
  // A Date carries 30 February over into March.
  if (day.getUTCMonth() !== part(2) - 1) return undefined;
  const offset = (parts[8] === "-" ? -60 : 60) * (part(9) * 60 + part(10));
  const seconds = day.getTime() / 1000 + part(4) * 3600 + part(5) * 60 + part(6) - offset;
  return { seconds: BigInt(seconds), nanos: nanosFrom(parts[7]) };
}

export function durationFrom(text: string): Time | undefined {
  const [, sign, seconds, fraction] = /^(-?)(\d{1,20})(?:\.(\d{1,9}))?s$/.exec(text) ?? [];
  if (seconds === undefined) return undefined;
  return { seconds: BigInt(sign + seconds), nanos: sign ? 0 - nanosFrom(fraction) : nanosFrom(fraction) };
}

/** None, or 3, 6 or 9 digits. */
function fractionOf(nanos: number): string {
  if (nanos === 0) return "";
  const digits = nanos % 1e6 === 0 ? 3 : nanos % 1e3 === 0 ? 6 : 9;
  return `.${String(nanos).padStart(9, "0").slice(0, digits)}`;
}

export function timestampText({ seconds, nanos }: Time): string {
  return `${new Date(Number(seconds) * 1000).toISOString().slice(0, 19)}${fractionOf(nanos)}Z`;
}

/** Undefined if its parts differ in sign. */
export function durationText({ seconds, nanos }: Time): string | undefined {
  if (Number(seconds) * nanos < 0) return undefined;
  return `${seconds < 0 || nanos < 0 ? "-" : ""}${Math.abs(Number(seconds))}${fractionOf(Math.abs(nanos))}s`;
}

const underscored = (path: string): string => path.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

export function pathsFrom(text: string): string[] | undefined {
  if (text.includes("_")) return undefined;
  return text === "" ? [] : text.split(",").map(underscored);
}

/** Undefined if they would be read back as other paths. */
export function pathsText(paths: readonly string[]): string | undefined {
  const text = paths.map(camelCase).join();
  const back = pathsFrom(text);
  return back?.length === paths.length && back.every((path, index) => path === paths[index]) ? text : undefined;
}
