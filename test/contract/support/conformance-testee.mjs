// The program that protobuf's conformance runner talks to: requests on stdin and responses on stdout, each after its
// length. Its argument is the path of the descriptors. The protocol's own messages pass through the codec too.
import { readFileSync, readSync, writeSync } from "node:fs";
import { loadProto } from "wirebeat";

const { message: typeOf } = await loadProto(readFileSync(process.argv[2]));

function read(length) {
  const bytes = Buffer.alloc(length);
  for (let at = 0; at < length; ) {
    const count = readSync(0, bytes, at, length - at);
    if (count === 0) process.exit(0);
    at += count;
  }
  return bytes;
}

function answer({ messageType, payload, requestedOutputFormat }) {
  if (messageType === "conformance.FailureSet") return { $case: "protobufPayload", value: Buffer.alloc(0) };
  if (payload?.$case !== "protobufPayload" || requestedOutputFormat !== "PROTOBUF") {
    return { $case: "skipped", value: "only the binary format" };
  }
  if (messageType.includes("edition_unstable")) return { $case: "skipped", value: "that edition is not released" };
  const type = typeOf(messageType);
  let message;
  try {
    message = type.decode(payload.value);
  } catch (error) {
    return { $case: "parseError", value: String(error) };
  }
  return { $case: "protobufPayload", value: type.encode(message).finish() };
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
