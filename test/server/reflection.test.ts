import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { describe, expect, test } from "vitest";
import { createClient, Status, withDescriptors } from "wirebeat";
import { EchoServiceDefinition as BareEcho } from "../../gen/echo/v1/echo.js";
import { ServerReflectionDefinition as V1 } from "../../gen/grpc/reflection/v1/reflection.js";
import { ServerReflectionDefinition as V1Alpha } from "../../gen/grpc/reflection/v1alpha/reflection.js";
import { startTestNode } from "../support/node.js";
import { BUF, run } from "../support/processes.js";
import { channelTo, collect, failure, newServer, tempDir } from "../support/toolkit.js";

const ask = async (channel, question, version: any = V1): Promise<any> =>
  (await collect((createClient(version, channel) as any).serverReflectionInfo([question])))[0];
const filesOf = (answer) =>
  answer.fileDescriptorResponse.fileDescriptorProto.map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes));

describe.each([V1, V1Alpha])("$fullName", (version) => {
  test("lists every service, itself included", async () => {
    const { channel } = await startTestNode();
    const names = (await ask(channel, { listServices: "" }, version)).listServicesResponse.service.map(
      ({ name }) => name,
    );
    expect(names).toEqual(
      expect.arrayContaining([V1.fullName, V1Alpha.fullName, "grpc.health.v1.Health", "customer.v1.CustomerService"]),
    );
    for (const name of names)
      expect(filesOf(await ask(channel, { fileContainingSymbol: name }, version))).not.toEqual([]);
  });

  test("serves each file exactly as the compiler made it, with its imports", async () => {
    const { channel } = await startTestNode();
    for (const file of fromBinary(FileDescriptorSetSchema, readFileSync("gen/descriptors.binpb")).file) {
      const [served, ...imports] = filesOf(await ask(channel, { fileByFilename: file.name }, version));
      expect(served).toEqual(file);
      expect(served.sourceCodeInfo.location.some((place) => place.leadingComments)).toBe(true);
      expect(imports.map(({ name }) => name)).toEqual(file.dependency);
    }
  });
});

test("finds methods, fields and nested types, and reports what it cannot find", async () => {
  const { channel } = await startTestNode();
  for (const symbol of ["HeartbeatService.Beat", "Device.labels", "Device.LabelsEntry"]) {
    expect(filesOf(await ask(channel, { fileContainingSymbol: `heartbeat.v1.${symbol}` }))[0].name).toBe(
      "heartbeat/v1/heartbeat.proto",
    );
  }
  for (const question of [
    { fileContainingSymbol: "constructor" },
    { fileByFilename: "x" },
    { allExtensionNumbersOfType: "x" },
  ]) {
    expect((await ask(channel, question)).errorResponse.errorCode).toBe(Status.NOT_FOUND);
  }
});

test("keeps custom options and finds their extensions", async () => {
  const dir = tempDir();
  writeFileSync(
    join(dir, "a.proto"),
    `syntax = "proto3"; package a; import "google/protobuf/descriptor.proto";
     extend google.protobuf.ServiceOptions { string owner = 50001; }
     service A { option (owner) = "billing"; }`,
  );
  await run(BUF, ["build", "--as-file-descriptor-set", "-o", "a.binpb"], { cwd: dir });
  const definition = withDescriptors({ name: "A", fullName: "a.A", methods: {} }, readFileSync(join(dir, "a.binpb")));
  const channel = channelTo(await newServer().add(definition, {}).listen("127.0.0.1:0"));
  const containingType = "google.protobuf.ServiceOptions";
  const numbers = await ask(channel, { allExtensionNumbersOfType: containingType });
  expect(numbers.allExtensionNumbersResponse.extensionNumber).toEqual([50001]);
  const [file] = filesOf(await ask(channel, { fileContainingExtension: { containingType, extensionNumber: 50001 } }));
  expect(Buffer.from(file.service[0].options.$unknown[0].data).toString()).toContain("billing");
});

test("says how to add missing descriptors, and can be turned off", async () => {
  const channel = channelTo(await newServer().add(BareEcho, {}).listen("127.0.0.1:0"));
  expect((await ask(channel, { fileContainingSymbol: BareEcho.fullName })).errorResponse.errorMessage).toMatch(
    /withDescriptors/,
  );
  const closed = channelTo(await newServer({ reflection: false }).listen("127.0.0.1:0"));
  expect((await failure(ask(closed, { listServices: "" }))).code).toBe(Status.UNIMPLEMENTED);
});

test("buf curl calls a method by reflection alone", async () => {
  const { address } = await startTestNode();
  const url = `http://${address}/heartbeat.v1.HeartbeatService/Beat`;
  const { stdout } = await run(BUF, [
    "curl",
    "--protocol",
    "grpc",
    "--http2-prior-knowledge",
    "-d",
    '{"device_id":"a","labels":{"k":"v"}}',
    url,
  ]);
  expect(JSON.parse(stdout).ttl).toBe("30s");
});
