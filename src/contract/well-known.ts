import { refuse } from "./codec/value-error.js";
import { enumeration, enumKind } from "./enumeration.js";
import { Field, Oneof, type Shape } from "./field-type.js";
import { DECLARATION, type Declaration, type Kind, type Plain } from "./kinds.js";
import { type Message, message, messageKind, type Packed } from "./message.js";
import { SCALARS, type Scalars } from "./scalars.js";

/** A Timestamp, counted from 1970, or a Duration. */
export interface Time {
  seconds: bigint;
  nanos: number;
}

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** Where protobuf's and Google's own types are declared. Contracts import these files and never emit them. */
export const IMPORTED: Map<Declaration, string> = new Map();

function at(number: number, kind: Kind): Field<unknown, "single"> {
  return new Field({ number, kind, label: "single" });
}

function known(file: string, name: string, fields: Shape): Message {
  const type = message(`google.protobuf.${name}`, fields) as Message;
  IMPORTED.set(type[DECLARATION], `google/protobuf/${file}.proto`);
  return type;
}

function kindOf<Value, Fields>(type: () => Message, plain?: Plain<Value, Fields>, check?: Kind["check"]): Kind<Value> {
  return messageKind(() => type()[DECLARATION], { plain, check });
}

/** `google.protobuf.Empty`, for a method that takes or returns nothing. */
export const Empty = known("empty", "Empty", {}) as Message<Record<string, never>>;

const timeFields = { seconds: at(1, SCALARS.int64), nanos: at(2, SCALARS.int32) };
const Timestamp = known("timestamp", "Timestamp", timeFields);
const Duration = known("duration", "Duration", timeFields);

/** What protobuf allows of one of the two. */
interface Range {
  readonly words: string;
  readonly leastSeconds: number;
  readonly mostSeconds: number;
  readonly leastNanos: number;
}

const MOST_NANOS = 999_999_999;
const TIMESTAMPS: Range = {
  words: "a Timestamp in the years 1 to 9999, with nanos from 0 to 999999999",
  leastSeconds: -62_135_596_800,
  mostSeconds: 253_402_300_799,
  leastNanos: 0,
};
const DURATIONS: Range = {
  words: "a Duration of at most 10,000 years, with nanos of under a second",
  leastSeconds: -315_576_000_000,
  mostSeconds: 315_576_000_000,
  leastNanos: -MOST_NANOS,
};

/** Parts that are missing or no numbers pass, and are the encoder's to judge. */
function inRange(time: Time, { words, leastSeconds, mostSeconds, leastNanos }: Range): Time {
  const { seconds, nanos } = time;
  const isOutside = seconds < leastSeconds || seconds > mostSeconds || nanos < leastNanos || nanos > MOST_NANOS;
  return isOutside ? refuse(words, { seconds, nanos }) : time;
}

function timeKind(type: Message, range: Range): Kind<Time> {
  return kindOf<Time, Time>(
    () => type,
    { to: (time) => inRange(time, range), from: (time) => time },
    (time) => {
      // Neither has `seconds`, so without this either would be sent as zero.
      if (time instanceof Date || typeof time === "number")
        refuse("{ seconds, nanos }; only a code-first field.date takes a Date", time);
      if (typeof time === "object" && time !== null) inRange(time as Time, range);
    },
  );
}

export const timestamp: Kind<Time> = timeKind(Timestamp, TIMESTAMPS);
export const duration: Kind<Time> = timeKind(Duration, DURATIONS);

function checkDate(value: unknown): void {
  if (!(value instanceof Date) || Number.isNaN(value.getTime())) refuse("a valid Date", value);
  const seconds = Math.floor(value.getTime() / 1000);
  if (seconds < TIMESTAMPS.leastSeconds || seconds > TIMESTAMPS.mostSeconds)
    refuse("a Date in the years 1 to 9999", value);
}

export const date: Kind<Date> = kindOf<Date, Time>(
  () => Timestamp,
  {
    to(time) {
      const { seconds, nanos } = inRange(time, TIMESTAMPS);
      return new Date(Number(seconds) * 1000 + Math.floor(nanos / 1e6));
    },
    from(value) {
      const ms = value.getTime();
      const seconds = Math.floor(ms / 1000);
      return { seconds: BigInt(seconds), nanos: (ms - seconds * 1000) * 1e6 };
    },
  },
  checkDate,
);

const FieldMask = known("field_mask", "FieldMask", { paths: at(1, SCALARS.string).repeated() });

export const fieldMask: Kind<string[]> = kindOf<string[], { paths: string[] }>(() => FieldMask, {
  to: ({ paths }) => paths,
  from: (paths) => ({ paths }),
});

const Any = known("any", "Any", { typeUrl: at(1, SCALARS.string), value: at(2, SCALARS.bytes) });

export const any: Kind<Packed> = kindOf(() => Any);

/**
 * `google.api.HttpBody`: any bytes with their content type, which a REST route takes or sends in place of JSON. A
 * stream of them carries a body of any size in pieces. To serve a page of your own with it, replace the default
 * `Content-Security-Policy: sandbox` in `call.header`.
 */
export const HttpBody = message("google.api.HttpBody", {
  contentType: at(1, SCALARS.string),
  data: at(2, SCALARS.bytes),
  extensions: at(3, any).repeated(),
}) as Message as Message<{ contentType: string; data: Uint8Array; extensions: Packed[] }>;
IMPORTED.set(HttpBody[DECLARATION], "google/api/httpbody.proto");

const WRAPPER_NAMES = {
  double: "DoubleValue",
  float: "FloatValue",
  int32: "Int32Value",
  uint32: "UInt32Value",
  int64: "Int64Value",
  uint64: "UInt64Value",
  bool: "BoolValue",
  string: "StringValue",
  bytes: "BytesValue",
} as const;

export type Wrapped = keyof typeof WRAPPER_NAMES;

export const wrappers = Object.fromEntries(
  Object.entries(WRAPPER_NAMES).map(([scalar, name]) => {
    const type = known("wrappers", name, { value: at(1, SCALARS[scalar as Wrapped]) });
    return [
      scalar,
      kindOf<unknown, { value: unknown }>(() => type, { to: ({ value }) => value, from: (value) => ({ value }) }),
    ];
  }),
) as { readonly [Name in Wrapped]: Kind<Scalars[Name]> };

type JsonObject = { [key: string]: Json };

export const struct: Kind<{ [key: string]: Json }> = kindOf<JsonObject, { fields: JsonObject }>(
  () => Struct,
  { to: ({ fields }) => fields, from: (fields) => ({ fields }) },
  (fields) => Object.prototype.toString.call(fields) === "[object Object]" || refuse("JSON", fields),
);

const list: Kind<Json[]> = kindOf<Json[], { values: Json[] }>(() => ListValue, {
  to: ({ values }) => values,
  from: (values) => ({ values }),
});

const JSON_TYPES = new Set(["number", "string", "boolean", "object"]);

export const json: Kind<Json> = {
  ...kindOf<Json, { kind?: { $case: string; value: Json } }>(
    () => Value,
    {
      to: ({ kind }) => (!kind || kind.$case === "null" ? null : kind.value),
      from: (value) => ({
        kind:
          value === null ? { $case: "null", value: 0 } : { $case: Array.isArray(value) ? "list" : typeof value, value },
      }),
    },
    (value) => JSON_TYPES.has(typeof value) || refuse("JSON", value),
  ),
  holdsNull: true,
};

const Struct: Message = known("struct", "Struct", { fields: at(1, json).mapBy("string") });
const ListValue: Message = known("struct", "ListValue", { values: at(1, json).repeated() });
const Value: Message = known("struct", "Value", {
  kind: new Oneof(
    {
      null: at(1, enumKind(enumeration("NullValue", {}))),
      number: at(2, SCALARS.double),
      string: at(3, SCALARS.string),
      boolean: at(4, SCALARS.bool),
      object: at(5, struct),
      list: at(6, list),
    },
    {},
  ),
});

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?$/;

function checkDecimal(text: unknown): string {
  return typeof text === "string" && DECIMAL.test(text) ? text : refuse('a decimal as text, such as "19.99"', text);
}

const Decimal = message(
  "Decimal",
  {
    value: new Field({ number: 1, kind: SCALARS.string, label: "single", comment: 'Such as "19.99". Empty means 0.' }),
  },
  { comment: "An exact decimal number. On the wire it is the same as google.type.Decimal." },
) as Message;

export const decimal: Kind<string> = kindOf<string, { value: string }>(
  () => Decimal,
  {
    // Checking a long one again for each empty repetition of its field would take quadratic time.
    to: ({ value }, earlier) => (value === earlier ? value : checkDecimal(value || "0")),
    from: (value) => ({ value }),
  },
  checkDecimal,
);

/** What a field of one of protobuf's own types holds, by the type's full name. */
export const WELL_KNOWN: ReadonlyMap<string, Kind> = new Map(
  [timestamp, duration, fieldMask, any, struct, list, json, ...Object.values(wrappers)].map((kind: Kind) => [
    `google.protobuf.${kind.declaration?.().name}`,
    kind,
  ]),
);
