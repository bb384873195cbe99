import type { DescFile } from "@bufbuild/protobuf";
import * as wkt from "@bufbuild/protobuf/wkt";
import { enumeration, enumKind } from "./enumeration.js";
import { Field, Oneof, type Shape } from "./field-type.js";
import { DECLARATION, type Declaration, type Kind, refuse } from "./kinds.js";
import { type Message, message, messageKind, type Packed } from "./message.js";
import { SCALARS, type Scalars } from "./scalars.js";

/** A Timestamp, counted from 1970, or a Duration. */
export interface Time {
  seconds: bigint;
  nanos: number;
}

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/** Where protobuf's own types are declared. Contracts import these files and never emit them. */
export const IMPORTED: Map<Declaration, DescFile> = new Map();

function at(number: number, kind: Kind): Field<unknown, "single"> {
  return new Field({ number, kind, label: "single" });
}

function known(file: DescFile, name: string, fields: Shape): Message {
  const type = message(`google.protobuf.${name}`, fields) as Message;
  IMPORTED.set(type[DECLARATION], file);
  return type;
}

function kindOf<Value, Plain = Value>(
  type: Message,
  to?: (message: Value) => Plain,
  from?: (plain: Plain) => unknown,
): Kind<Plain> {
  return messageKind(() => type[DECLARATION], to, from);
}

/** `google.protobuf.Empty`, for a method that takes or returns nothing. */
export const Empty = known(wkt.file_google_protobuf_empty, "Empty", {}) as Message<Record<string, never>>;

const timeFields = { seconds: at(1, SCALARS.int64), nanos: at(2, SCALARS.int32) };
const Timestamp = known(wkt.file_google_protobuf_timestamp, "Timestamp", timeFields);

// Neither has `seconds`, so without this either would be sent as zero.
const exactTime = (time: Time): Time =>
  time instanceof Date || typeof time === "number"
    ? refuse("{ seconds, nanos }; for a Date, use field.date", time)
    : time;

export const timestamp: Kind<Time> = kindOf<Time>(Timestamp, undefined, exactTime);
export const duration: Kind<Time> = kindOf<Time>(
  known(wkt.file_google_protobuf_duration, "Duration", timeFields),
  undefined,
  exactTime,
);

export const date: Kind<Date> = kindOf(
  Timestamp,
  ({ seconds, nanos }: Time) => new Date(Number(seconds) * 1000 + Math.floor(nanos / 1e6)),
  (value) => {
    const ms = value instanceof Date ? value.getTime() : Number.NaN;
    if (Number.isNaN(ms)) refuse("a valid Date", value);
    const seconds = Math.floor(ms / 1000);
    return { seconds, nanos: (ms - seconds * 1000) * 1e6 };
  },
);

export const fieldMask: Kind<string[]> = kindOf(
  known(wkt.file_google_protobuf_field_mask, "FieldMask", { paths: at(1, SCALARS.string).repeated() }),
  ({ paths }: { paths: string[] }) => paths,
  (paths) => ({ paths }),
);

export const any: Kind<Packed> = kindOf(
  known(wkt.file_google_protobuf_any, "Any", { typeUrl: at(1, SCALARS.string), value: at(2, SCALARS.bytes) }),
);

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
    const type = known(wkt.file_google_protobuf_wrappers, name, { value: at(1, SCALARS[scalar as Wrapped]) });
    return [
      scalar,
      kindOf(
        type,
        ({ value }: { value: unknown }) => value,
        (value) => ({ value }),
      ),
    ];
  }),
) as { readonly [Name in Wrapped]: Kind<Scalars[Name]> };

export const struct: Kind<{ [key: string]: Json }> = messageKind(
  () => Struct[DECLARATION],
  ({ fields }: { fields: { [key: string]: Json } }) => fields,
  (fields) => (Object.prototype.toString.call(fields) === "[object Object]" ? { fields } : refuse("JSON", fields)),
);

const list: Kind<Json[]> = messageKind(
  () => ListValue[DECLARATION],
  ({ values }: { values: Json[] }) => values,
  (values) => ({ values }),
);

export const json: Kind<Json> = {
  ...messageKind(
    () => Value[DECLARATION],
    ({ kind }: { kind?: { $case: string; value: Json } }) => (!kind || kind.$case === "null" ? null : kind.value),
    (value) => {
      if (value === null) return { kind: { $case: "null", value: 0 } };
      const $case = Array.isArray(value) ? "list" : typeof value;
      return /^(number|string|boolean|object|list)$/.test($case) ? { kind: { $case, value } } : refuse("JSON", value);
    },
  ),
  holdsNull: true,
};

const Struct: Message = known(wkt.file_google_protobuf_struct, "Struct", { fields: at(1, json).mapBy("string") });
const ListValue: Message = known(wkt.file_google_protobuf_struct, "ListValue", { values: at(1, json).repeated() });
const Value: Message = known(wkt.file_google_protobuf_struct, "Value", {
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

export const decimal: Kind<string> = kindOf(
  Decimal,
  ({ value }: { value: string }) => checkDecimal(value || "0"),
  (value) => ({ value: checkDecimal(value) }),
);
