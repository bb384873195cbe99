import { readFileSync } from "node:fs";
import { createFileRegistry, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { createClient, type Transport } from "@connectrpc/connect";

const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync("gen/descriptors.binpb")));

/** connect-es's own client for the echo service. */
export function connectEcho(transport: Transport): any {
  return createClient(registry.getService("echo.v1.EchoService"), transport);
}

/** The messages of a body whose messages have gRPC's prefix. */
export function envelopesIn(body: Buffer) {
  const all: { flags: number; bytes: Buffer }[] = [];
  for (let at = 0; at < body.length; at += 5 + all.at(-1).bytes.length)
    all.push({ flags: body[at], bytes: body.subarray(at + 5, at + 5 + body.readUInt32BE(at + 1)) });
  return all;
}
