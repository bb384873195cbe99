import * as theirs from "@grpc/grpc-js";
import { createClient } from "nice-grpc";
import { expect, test } from "vitest";
import * as ours from "../../src/compat/grpc-js/index.js";
import { closedLater } from "../support/cleanup.js";

const insecure = ours.credentials.createInsecure();
const same = (bytes: Buffer) => bytes;
const codec = { requestSerialize: same, requestDeserialize: same, responseSerialize: same, responseDeserialize: same };
const service = { say: { path: "/t.Echo/Say", requestStream: false, responseStream: false, ...codec } } as const;
const make = (Stub: any, options?: theirs.ClientOptions) => closedLater(new Stub("127.0.0.1:1", insecure, options));

test("every way to make a client gives it our channel, and keeps its classes", () => {
  const Loaded = (ours.loadPackageDefinition({ "t.Echo": service }) as any).t.Echo;
  class Mine extends Loaded {}
  for (const Stub of [ours.Client, ours.makeGenericClientConstructor(service, "Echo"), Loaded, Mine]) {
    const client = make(Stub);
    for (const Class of [Stub, ours.Client, theirs.Client]) expect(client).toBeInstanceOf(Class);
    for (const Class of [ours.Channel, theirs.Channel]) expect(client.getChannel()).toBeInstanceOf(Class);
  }
  expect(Object.keys(Loaded.prototype)).toEqual(["say"]);
  expect(make(ours.Client)).not.toBeInstanceOf(Loaded);
});

test("grpc-js's own stubs are left alone, and count as clients", () => {
  const client = make(theirs.makeClientConstructor(service, "Echo"));
  expect(client).toBeInstanceOf(ours.Client);
  expect(client.getChannel()).not.toBeInstanceOf(ours.Channel);
});

test("a client keeps the channel that its options give it", () => {
  const channel = new theirs.Channel("127.0.0.1:1", insecure, {});
  expect(make(ours.Client, { channelOverride: channel }).getChannel()).toBe(channel);
  expect(make(ours.Client, { channelFactoryOverride: () => channel }).getChannel()).toBe(channel);
});

test("nice-grpc's createClient takes our Channel", () => {
  expect(createClient(service, closedLater(new ours.Channel("127.0.0.1:1", insecure))).say).toBeTypeOf("function");
});
