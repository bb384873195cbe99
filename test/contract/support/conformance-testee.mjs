// The program that protobuf's conformance runner talks to: requests on stdin and responses on stdout, each after its
// length. Its argument is the path of the descriptors. The protocol's own messages pass through the codec too.
// The JSON codec is not exported, so the test bundles this file with the sources.
import { readFileSync, readSync, writeSync } from "node:fs";
import { createFileRegistry, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { messageTypeOf } from "../../../src/contract/described.js";
import { JsonFault } from "../../../src/contract/json/fault.js";
import { jsonFormOf } from "../../../src/contract/json/form.js";
import { RAW_BYTES } from "../../../src/core/definition.js";

const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync(process.argv[2])));
const typeOf = (name) => messageTypeOf(registry.getMessage(name));

function read(length) {
  const bytes = Buffer.alloc(length);
  for (let at = 0; at < length; ) {
    const count = readSync(0, bytes, at, length - at);
    if (count === 0) process.exit(0);
    at += count;
  }
  return bytes;
}

function answer({ messageType, payload, requestedOutputFormat, testCategory }) {
  if (messageType === "conformance.FailureSet") return { $case: "protobufPayload", value: Buffer.alloc(0) };
  const [fromJson, toJson] = [payload?.$case === "jsonPayload", requestedOutputFormat === "JSON"];
  if (!(fromJson || payload?.$case === "protobufPayload") || !(toJson || requestedOutputFormat === "PROTOBUF")) {
    return { $case: "skipped", value: "only the binary format and JSON" };
  }
  if (messageType.includes("edition_unstable")) return { $case: "skipped", value: "that edition is not released" };
  // The binary decoder already refuses a Timestamp out of range, where the suite expects the JSON encoder to. So
  // binary becomes JSON in one step, as it does for another tool's types.
  const type = toJson && !fromJson ? RAW_BYTES : typeOf(messageType);
  const { strict, lenient } = jsonFormOf(type, registry.getMessage(messageType), () => registry);
  const json = testCategory === "JSON_IGNORE_UNKNOWN_PARSING_TEST" ? lenient : strict;
  let message;
  try {
    message = fromJson ? json.decode(Buffer.from(payload.value)) : type.decode(payload.value);
  } catch (error) {
    return { $case: fromJson && !JsonFault.is(error) ? "runtimeError" : "parseError", value: String(error) };
  }
  if (!toJson) return { $case: "protobufPayload", value: type.encode(message).finish() };
  try {
    return { $case: "jsonPayload", value: json.encode(message).finish().toString() };
  } catch (error) {
    return { $case: "serializeError", value: String(error) };
  }
}

for (;;) {
  const request = typeOf("conformance.ConformanceRequest").decode(read(read(4).readUInt32LE()));
  const body = typeOf("conformance.ConformanceResponse")
    .encode({ result: answer(request) })
    .finish();
  const frame = Buffer.concat([Buffer.alloc(4), body]);
  frame.writeUInt32LE(body.length);
  for (let at = 0; at < frame.length; ) at += writeSync(1, frame, at);
}
