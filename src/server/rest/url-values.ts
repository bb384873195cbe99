// A field's value as a URL spells it, which is as grpc-gateway reads it.

import { type DescEnum, type DescField, type DescMessage, type JsonValue, ScalarType } from "@bufbuild/protobuf";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";

const MAX_SHOWN = 48;

export function invalid(problem: string): RpcError {
  return new RpcError(Status.INVALID_ARGUMENT, `the request is not valid: ${problem}`);
}

export function quoted(text: string): string {
  return JSON.stringify(text.length > MAX_SHOWN ? `${text.slice(0, MAX_SHOWN)}…` : text);
}

/** Bytes over 127 that were sent bare count as if they were escaped. */
export function percentDecoded(text: string): string {
  if (!/[%\x80-\xff]/.test(text)) return text;
  try {
    return decodeURIComponent(text.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  } catch {
    throw invalid(`${quoted(text)} is not percent-encoded UTF-8`);
  }
}

/** A reader returns undefined for what it cannot read. Ranges are left to the JSON codec. */
type Reader = readonly [expected: string, read: (text: string) => JsonValue | undefined];

const INTEGER: Reader = ["a whole number", (text) => (/^[+-]?\d{1,40}$/.test(text) ? String(BigInt(text)) : undefined)];
const TEXT: Reader = ["text", (text) => text];
const BOOL: Reader = [
  "true or false",
  (text) =>
    /^(1|t|T|true|True|TRUE)$/.test(text) ? true : /^(0|f|F|false|False|FALSE)$/.test(text) ? false : undefined,
];
const BYTES: Reader = ["base64, with + written as %2B", (text) => (/^[\w+/-]*={0,2}$/.test(text) ? text : undefined)];
const FLOAT: Reader = ["a number", readFloat];
const ANY_JSON: Reader = ["JSON", readJson];

const SCALARS: Readonly<Record<string, Reader>> = { STRING: TEXT, BOOL, BYTES, FLOAT, DOUBLE: FLOAT };
const MESSAGES: Readonly<Record<string, Reader>> = {
  Timestamp: TEXT,
  Duration: ["a duration, such as 1.5s or 2h30m", readDuration],
  Struct: ANY_JSON,
  Value: ANY_JSON,
  Empty: ["empty", (text) => (text === "" || text === "{}" ? {} : undefined)],
  // In a list or a map, where it has only its JSON form.
  FieldMask: ["a field mask", (text) => text.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase())],
};

function readFloat(text: string): JsonValue | undefined {
  if (/^(NaN|-?Infinity)$/.test(text)) return text;
  const value = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : Number.NaN;
  if (!Number.isFinite(value)) return undefined;
  return Object.is(value, -0) ? "-0" : value;
}

function readJson(text: string): JsonValue | undefined {
  try {
    let finite = true;
    const json = JSON.parse(text, (_, value) => {
      finite &&= value !== Infinity && value !== -Infinity;
      return value;
    });
    // Written out again, a number that is too large would be null.
    return finite ? json : undefined;
  } catch {
    return undefined;
  }
}

const NANOS: Readonly<Record<string, number>> = {
  ns: 1,
  us: 1e3,
  µs: 1e3,
  μs: 1e3,
  ms: 1e6,
  s: 1e9,
  m: 6e10,
  h: 36e11,
};
const DURATION_PART = /(?=\.?\d)(\d*)(?:\.(\d*))?(ns|[uµμm]s|[smh])/gy;

/** Go's form, of which JSON's is a part. */
function readDuration(text: string): string | undefined {
  const unsigned = text.replace(/^[+-]/, "");
  if (unsigned === "0") return "0s";
  if (unsigned === "" || unsigned.length > 100 || unsigned.replace(DURATION_PART, "") !== "") return undefined;
  let nanos = 0n;
  for (const [, whole = "", fraction = "", unit = ""] of unsigned.matchAll(DURATION_PART))
    nanos += (BigInt(whole + fraction) * BigInt(NANOS[unit] as number)) / 10n ** BigInt(fraction.length);
  const digits = String(nanos).padStart(10, "0");
  return `${text.startsWith("-") && nanos > 0n ? "-" : ""}${digits.slice(0, -9)}.${digits.slice(-9)}s`;
}

function scalarReader(scalar: ScalarType): Reader {
  return SCALARS[ScalarType[scalar]] ?? INTEGER;
}

function enumReader({ typeName, values }: DescEnum): Reader {
  const read = (text: string): number | undefined =>
    values.find(({ name, number }) => name === text || (/^[+-]?\d+$/.test(text) && number === Number(text)))?.number;
  return [`a value of ${typeName}`, read];
}

/** Those that are not listed are wrappers. */
function messageReader({ name, fields }: DescMessage): Reader {
  return MESSAGES[name] ?? scalarReader(fields[0]?.scalar as ScalarType);
}

function readAs([expected, read]: Reader, text: string, name: string): JsonValue {
  const value = read(text);
  if (value === undefined) throw invalid(`${name} must be ${expected}, not ${quoted(text)}`);
  return value;
}

/** One value, item or map value of a field that fits in text, in its JSON form. `name` is for the error. */
export function valueFrom({ message, enum: type, scalar }: DescField, text: string, name: string): JsonValue {
  const reader = message ? messageReader(message) : type ? enumReader(type) : scalarReader(scalar as ScalarType);
  return readAs(reader, text, name);
}

export function mapKeyFrom(scalar: ScalarType, text: string, name: string): string {
  return String(readAs(scalarReader(scalar), text, `a key of ${name}`));
}
