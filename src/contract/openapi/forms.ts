// protobuf's JSON for the values that are not objects of fields, in the form that is written. More is read than that.

import { type DescEnum, type DescEnumValue, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import type { Schema } from "./json-schema.js";
import { commentText, notesOf } from "./notes.js";

export const NOT_FINITE: readonly string[] = ["NaN", "Infinity", "-Infinity"];

const SIGNED = "^(0|-?[1-9][0-9]*)$";
const UNSIGNED = "^(0|[1-9][0-9]*)$";
const INT32: Schema = { type: "integer", format: "int32" };

/** `names` are those of NOT_FINITE that it may be. */
export function realSchema(scalar: ScalarType, names: readonly string[], limits: Schema = {}): Schema {
  const number = { type: "number", format: scalar === ScalarType.FLOAT ? "float" : "double", ...limits };
  return names.length > 0 ? { anyOf: [number, { type: "string", enum: names }] } : number;
}

export function scalarSchema(scalar: ScalarType): Schema {
  switch (scalar) {
    case ScalarType.STRING:
      return { type: "string" };
    case ScalarType.BOOL:
      return { type: "boolean" };
    case ScalarType.BYTES:
      return { type: "string", format: "byte", contentEncoding: "base64" };
    case ScalarType.FLOAT:
    case ScalarType.DOUBLE:
      return realSchema(scalar, NOT_FINITE);
    case ScalarType.INT64:
    case ScalarType.SINT64:
    case ScalarType.SFIXED64:
      return { type: "string", format: "int64", pattern: SIGNED };
    case ScalarType.UINT64:
    case ScalarType.FIXED64:
      return { type: "string", format: "uint64", pattern: UNSIGNED };
    case ScalarType.UINT32:
    case ScalarType.FIXED32:
      // The format that generators know and that holds every value.
      return { type: "integer", format: "int64", minimum: 0, maximum: 2 ** 32 - 1 };
    default:
      return INT32;
  }
}

/** Undefined for keys that may be any text. */
export function keySchema(scalar: ScalarType): Schema | undefined {
  if (scalar === ScalarType.STRING) return undefined;
  if (scalar === ScalarType.BOOL) return { enum: ["true", "false"] };
  return { pattern: /^(UINT|FIXED)/.test(ScalarType[scalar]) ? UNSIGNED : SIGNED };
}

export function namesSchema(values: readonly DescEnumValue[]): Schema {
  return { type: "string", enum: values.map(({ name }) => name) };
}

export function isNullValue({ typeName }: DescEnum): boolean {
  return typeName === "google.protobuf.NullValue";
}

export function enumSchema(desc: DescEnum): Schema {
  if (isNullValue(desc)) return { type: "null" };
  const list = desc.values.flatMap((value) => {
    const text = [value.deprecated ? "Deprecated." : "", commentText(value).replaceAll("\n", "\n  ")].join(" ").trim();
    return text ? `- \`${value.name}\`: ${text}` : [];
  });
  const names = namesSchema(desc.values);
  const unnamed = { ...INT32, description: "A value that the contract has no name for." };
  return { ...notesOf(desc, list.join("\n")), ...(desc.open ? { anyOf: [names, unnamed] } : names) };
}

const WRAPPER = /^google\.protobuf\.(Double|Float|U?Int(32|64)|Bool|String|Bytes)Value$/;

export function wrappedScalar({ typeName, fields }: DescMessage): ScalarType | undefined {
  return WRAPPER.test(typeName) ? fields[0]?.scalar : undefined;
}

/** The scalar that a field's value, items or map values are written as, if they are. */
export function scalarOf({ scalar, message }: DescField): ScalarType | undefined {
  return message ? wrappedScalar(message) : scalar;
}

export const ANY: Schema = {
  description: "A message of the type that `@type` names, with its fields beside that, or else its JSON in `value`.",
  type: "object",
  properties: { "@type": { type: "string" } },
  additionalProperties: true,
};

const OWN_FORMS = new Map<string, Schema>(
  Object.entries({
    Any: ANY,
    Timestamp: { type: "string", format: "date-time" },
    Duration: { description: "Seconds, such as `1.5s`.", type: "string", pattern: "^-?[0-9]+(\\.[0-9]{1,9})?s$" },
    FieldMask: { description: "Paths in lowerCamelCase, such as `title,author.fullName`.", type: "string" },
    Struct: { type: "object", additionalProperties: true },
    ListValue: { type: "array", items: {} },
    Value: { description: "Any JSON value." },
    Empty: { type: "object" },
  }).map(([name, schema]) => [`google.protobuf.${name}`, schema]),
);

/** Undefined for a message that is written as an object of its fields. */
export function ownSchema(message: DescMessage): Schema | undefined {
  const scalar = wrappedScalar(message);
  return scalar === undefined ? OWN_FORMS.get(message.typeName) : scalarSchema(scalar);
}

const AS_JSON_TEXT: Schema = { type: "string", contentMediaType: "application/json" };

const URL_FORMS = new Map<string, Schema>(
  Object.entries({
    FieldMask: { type: "string", description: "Paths as the contract spells them, such as `title,author.full_name`." },
    Struct: AS_JSON_TEXT,
    Value: AS_JSON_TEXT,
    Empty: { type: "string", enum: ["", "{}"] },
  }).map(([name, schema]) => [`google.protobuf.${name}`, schema]),
);

/** Of a message that a URL holds as one text. */
export function urlSchema(message: DescMessage): Schema {
  return URL_FORMS.get(message.typeName) ?? (ownSchema(message) as Schema);
}
