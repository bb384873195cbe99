import type { DescField, DescMessage } from "@bufbuild/protobuf";

/** A field of a message, after the fields of the messages that lead to it. */
export type FieldPath = readonly DescField[];

const AS_ONE_TEXT =
  /^google\.protobuf\.(Timestamp|Duration|FieldMask|Struct|Empty|(Double|Float|U?Int(32|64)|Bool|String|Bytes)?Value)$/;

/** By its name in the .proto file, which goes first, or in JSON. */
export function fieldNamed({ fields }: DescMessage, name: string): DescField | undefined {
  return fields.find((field) => field.name === name) ?? fields.find((field) => field.jsonName === name);
}

export function lastOf(path: FieldPath): DescField {
  return path.at(-1) as DescField;
}

/** With the names of the .proto file, such as `book.page_count`. */
export function dotted(path: FieldPath): string {
  return path.map(({ name }) => name).join(".");
}

export function startsWith(path: FieldPath, start: FieldPath): boolean {
  return start.every((field, index) => path[index] === field);
}

/** Whether one value of the field, or one item of it, can be written as one text in a URL. */
export function fitsInText({ message }: DescField): boolean {
  return !message || AS_ONE_TEXT.test(message.typeName);
}

/** The message whose fields a path may go on to. protobuf's own types with a JSON form of their own have none. */
export function innerMessage(field: DescField): DescMessage | undefined {
  if (field.fieldKind !== "message" || fitsInText(field)) return undefined;
  return /^google\.protobuf\.(Any|ListValue)$/.test(field.message.typeName) ? undefined : field.message;
}

/** Whether two paths go through different members of one oneof, so that a message cannot have both. */
export function areRivals(one: FieldPath, other: FieldPath): boolean {
  const fork = one.findIndex((field, index) => field !== other[index]);
  const oneof = one[fork]?.oneof;
  return oneof !== undefined && oneof === other[fork]?.oneof;
}
