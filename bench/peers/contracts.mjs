// The order service in each library's form. Each function loads only what it needs.
import { readFileSync } from "node:fs";
import { DESCRIPTORS } from "../built.mjs";

/** From `wirebeat generate`. */
export const generated = async () => (await import("../../.tools/bench/contract/generated.mjs")).OrderService;

export const tsProto = async () => (await import("../../.tools/bench/contract/orders.mjs")).OrderServiceDefinition;

export async function tsProtoDescribed() {
  return (await import("wirebeat")).withDescriptors(await tsProto(), readFileSync(DESCRIPTORS));
}

/** The client's class, with the options of grpc-js's own examples. */
export async function protoLoader() {
  const [grpc, { loadSync }] = [await import("@grpc/grpc-js"), await import("@grpc/proto-loader")];
  const options = { longs: String, enums: String, defaults: true, oneofs: true };
  return grpc.loadPackageDefinition(loadSync("bench/protos/bench/v1/orders.proto", options)).bench.v1.OrderService;
}

export async function protobufEs() {
  const { createFileRegistry, fromBinary } = await import("@bufbuild/protobuf");
  const { FileDescriptorSetSchema } = await import("@bufbuild/protobuf/wkt");
  const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync(DESCRIPTORS)));
  return registry.getService("bench.v1.OrderService");
}
