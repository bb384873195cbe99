// Contracts of every kind for one .proto file, and messages for them that decode to much more than their size.

import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { loadSync } from "@grpc/proto-loader";
import { loadProto, withDescriptors } from "wirebeat";
import { BUF, succeeding } from "../../support/processes.js";
import { userProject } from "../../support/typescript.js";
import { registryOf } from "./descriptors.js";

export const MIB = 1024 * 1024;

/** Span and what it holds have the fields of OTLP's. */
export const BATCH_PROTO = `syntax = "proto3"; package heavy.v1;
  import "google/protobuf/any.proto"; import "google/protobuf/struct.proto"; import "google/protobuf/timestamp.proto";
  message AnyValue {
    oneof value {
      string string_value = 1; bool bool_value = 2; int64 int_value = 3; double double_value = 4;
      ArrayValue array_value = 5; KeyValueList kvlist_value = 6; bytes bytes_value = 7;
    }
  }
  message ArrayValue { repeated AnyValue values = 1; }
  message KeyValueList { repeated KeyValue values = 1; }
  message KeyValue { string key = 1; AnyValue value = 2; }
  message Event { fixed64 time_unix_nano = 1; string name = 2; repeated KeyValue attributes = 3; }
  message Outcome { string message = 2; int32 code = 3; }
  message Span {
    bytes trace_id = 1; bytes span_id = 2; string trace_state = 3; bytes parent_span_id = 4; string name = 5;
    int32 kind = 6; fixed64 start_time_unix_nano = 7; fixed64 end_time_unix_nano = 8; repeated KeyValue attributes = 9;
    uint32 dropped_attributes_count = 10; repeated Event events = 11; uint32 dropped_events_count = 12;
    repeated Event links = 13; uint32 dropped_links_count = 14; Outcome status = 15; fixed32 flags = 16;
  }
  message Batch {
    repeated Span spans = 1; repeated int32 numbers = 2; repeated int64 longs = 3; repeated string words = 4;
    map<int32, Span> by_id = 5; Batch inner = 6; google.protobuf.Struct free = 7; repeated google.protobuf.Any held = 8;
    bytes blob = 9; int32 count = 10; repeated float reals = 11; google.protobuf.Timestamp at = 12;
    map<string, string> labels = 13; fixed32 mark = 14;
  }
  service Sink {
    rpc Put(Batch) returns (Batch); rpc Pour(stream Batch) returns (Batch);
  }`;

export const varint = (value: number): number[] =>
  value < 128 ? [value] : [(value & 127) | 128, ...varint(value >>> 7)];

export function sized(number: number, ...parts: (Uint8Array | number[] | string)[]) {
  const held = Buffer.concat(parts.map((part) => Buffer.from(part as string)));
  return Buffer.concat([Buffer.from([...varint(number * 8 + 2), ...varint(held.length)]), held]);
}

/** As many whole copies as fit, with a little room left for what goes around them. */
export function filled(item: Uint8Array | number[], bytes = 4 * MIB - 64) {
  return Buffer.alloc(bytes - (bytes % item.length), Buffer.from(item));
}

export const emptySpans = (bytes?: number) => filled(sized(1), bytes);

export function realSpan(attributes: number) {
  const pairs = [
    sized(9, sized(1, "http.method"), sized(2, sized(1, "GET"))),
    sized(9, sized(1, "http.status_code"), sized(2, [24, 200, 1])),
    sized(9, sized(1, "error"), sized(2, [16, 0])),
  ];
  const time = [1, 2, 3, 4, 5, 6, 7, 23];
  return sized(
    1,
    sized(1, Buffer.alloc(16, 0xa7)),
    sized(2, Buffer.alloc(8, 0x3c)),
    sized(5, "GET /cart"),
    [48, 2, 57, ...time, 65, ...time],
    ...Array.from({ length: attributes }, (_, index) => pairs[index % pairs.length]),
    sized(15, [24, 1]),
  );
}

/** Writes the file with its generated code, and returns the folder. */
export async function generateBatch() {
  const cwd = userProject({ "protos/heavy.proto": BATCH_PROTO });
  const plugins = ["generic-definitions", "grpc-js"].map((services) => ({
    local: resolve("node_modules/.bin/protoc-gen-ts_proto"),
    out: services,
    opt: `importSuffix=.js,forceLong=bigint,outputServices=${services}`,
  }));
  const template = JSON.stringify({ version: "v2", plugins });
  await succeeding(BUF, ["generate", "protos", "--template", template], { cwd });
  await succeeding(BUF, ["build", "protos", "--as-file-descriptor-set", "-o", "set.binpb"], { cwd });
  return cwd;
}

export async function batchContracts(): Promise<Record<string, any>> {
  const cwd = await generateBatch();
  const set = readFileSync(join(cwd, "set.binpb"));
  const { SinkDefinition } = await import(join(cwd, "generic-definitions/heavy.ts"));
  return {
    loadProto: (await loadProto(set)).service("heavy.v1.Sink"),
    "ts-proto": withDescriptors(SinkDefinition, set),
    "ts-proto without descriptors": SinkDefinition,
    "ts-proto for grpc-js": (await import(join(cwd, "grpc-js/heavy.ts"))).SinkService,
    "protobuf-es": registryOf(set).getService("heavy.v1.Sink"),
    "proto-loader": loadSync(join(cwd, "protos/heavy.proto"), { defaults: true })["heavy.v1.Sink"],
  };
}
