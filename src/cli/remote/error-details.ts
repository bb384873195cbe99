import { createFileRegistry, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { descriptorSet as standardDescriptors } from "../../../gen/standard-descriptors.js";
import type { ErrorDetail } from "../../core/rpc-error.js";
import { BadRequest } from "../../index.js";
import { jsonFromBinary } from "../message-json.js";
import type { Schema } from "./schema.js";

/** One of an error's details, as lines for a person. */
export async function describeDetail({ type, value }: ErrorDetail, schema: Schema): Promise<string[]> {
  try {
    if (type === BadRequest.$type) {
      return BadRequest.decode(value).fieldViolations.map(({ field, description }) => `${field}: ${description}`);
    }
    const standard = createFileRegistry(fromBinary(FileDescriptorSetSchema, standardDescriptors)).getMessage(type);
    if (!standard) await schema.load(type);
    const desc = standard ?? schema.registry.getMessage(type);
    if (desc) return [`${type} ${await schema.converting((registry) => jsonFromBinary(desc, value, registry))}`];
  } catch {
    // The bytes are still worth showing.
  }
  return [`${type} (not decoded) ${Buffer.from(value).toString("base64")}`];
}
