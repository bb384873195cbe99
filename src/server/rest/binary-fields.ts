// The parts of a message that do not go through JSON: a mask's paths, and a google.api.HttpBody.

import type { DescField } from "@bufbuild/protobuf";
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { FieldPath } from "../../contract/rest/fields.js";

export interface RawBody {
  readonly contentType: string;
  readonly data: Uint8Array;
}

const [MASK_PATHS, CONTENT_TYPE, DATA] = [1, 1, 2];

/** A message that holds only `inner`, at `path`. */
function nested(path: FieldPath, inner: Uint8Array): Uint8Array {
  return path.reduceRight((bytes, field) => {
    const writer = new BinaryWriter();
    if (field.fieldKind === "message" && field.delimitedEncoding)
      return writer.tag(field.number, WireType.StartGroup).raw(bytes).tag(field.number, WireType.EndGroup).finish();
    return writer.tag(field.number, WireType.LengthDelimited).bytes(bytes).finish();
  }, inner);
}

export function encodeMask(path: FieldPath, paths: readonly string[]): Uint8Array {
  const writer = new BinaryWriter();
  for (const each of paths) writer.tag(MASK_PATHS, WireType.LengthDelimited).string(each);
  return nested(path, writer.finish());
}

export function encodeRawBody(path: FieldPath, { contentType, data }: RawBody): Uint8Array {
  const writer = new BinaryWriter();
  writer.tag(CONTENT_TYPE, WireType.LengthDelimited).string(contentType);
  return nested(path, writer.tag(DATA, WireType.LengthDelimited).bytes(data).finish());
}

/** From a message that is an HttpBody, or that has one in `field`. */
export function decodeRawBody(message: Uint8Array, field: DescField | undefined): RawBody {
  const body = field ? partOf(message, field.number) : message;
  return { contentType: Buffer.from(partOf(body, CONTENT_TYPE)).toString(), data: partOf(body, DATA) };
}

function partOf(message: Uint8Array, wanted: number): Uint8Array {
  const reader = new BinaryReader(message);
  while (reader.pos < reader.len) {
    const [number, wireType] = reader.tag();
    if (number === wanted && wireType === WireType.LengthDelimited) return reader.bytes();
    const skipped = reader.skip(wireType, number);
    // A group, without its closing tag.
    if (number === wanted) return skipped.subarray(0, -new BinaryWriter().tag(number, wireType).finish().length);
  }
  return new Uint8Array();
}
