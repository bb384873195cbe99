import { join } from "node:path";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { createValidator } from "@bufbuild/protovalidate";
import { loadSync } from "@grpc/proto-loader";
import { expect, test } from "vitest";
import { createClient, loadProto, Status, withDescriptors } from "wirebeat";
import { z } from "zod";
import { generateIn, projectWithRules, sendingBytes } from "../support/rules.js";
import { channelTo, newServer } from "../support/toolkit.js";

const PAY = `
  enum Level { LOW = 0; HIGH = 1; }
  message Part { optional string code = 1 [(field).string.max_len = 4]; optional string note = 2; }
  message Ask {
    oneof pay { string card = 1 [(field).string.max_len = 4]; string cash = 2 [(field).string.max_len = 4]; }
    optional Part part = 3; map<string, Part> parts = 4; repeated Ask more = 5;
    optional int32 count = 6 [(field).int32.lt = 666]; optional Level level = 7 [(field).enum.defined_only = true];
    optional string pad = 8;
  }
  service S { rpc Put(Ask) returns (Part); rpc PutAll(stream Ask) returns (Part); }`;

const bytes = (no, ...parts) =>
  new BinaryWriter()
    .tag(no, WireType.LengthDelimited)
    .bytes(Buffer.concat(parts.map((part) => Buffer.from(part))))
    .finish();
const number = (no, value) => new BinaryWriter().tag(no, WireType.Varint).int32(value).finish();
const entry = (key, code) => bytes(4, bytes(1, key), bytes(2, bytes(1, code)));

/** In each, "WRONG" or 666 breaks a rule. */
const TRICKS = {
  "two members of a oneof": [bytes(1, "WRONG"), bytes(2, "ok")],
  "two members, the other way round": [bytes(2, "ok"), bytes(1, "WRONG")],
  "two members in a nested message": [bytes(5, bytes(1, "WRONG"), bytes(2, "ok"))],
  "a field twice": [bytes(3, bytes(1, "WRONG")), bytes(3, bytes(2, "note"))],
  "a key twice": [entry("k", "WRONG"), entry("k", "ok"), entry("j", "ok"), entry("j", "WRONG")],
  "the key __proto__": [entry("__proto__", "WRONG")],
  "a field again with another wire type": [number(6, 666), bytes(6)],
  "a number that a closed enum lacks": [number(7, 666)],
};

/** All that a handler can read by name, inherited or not. */
function readable(value): unknown[] {
  if (typeof value !== "object" || value === null) return [value];
  const found = [];
  for (const key in value) if (key !== "$unknown") found.push(...readable(value[key]));
  return found;
}

async function contracts() {
  const { root, includeDirs } = projectWithRules(PAY, 'syntax = "proto2"');
  await generateIn(root);
  const loaded = (await loadProto("rules.proto", { includeDirs })).service("t.S");
  const kinds = {
    loadProto: loaded,
    "ts-proto": withDescriptors((await import(join(root, "gen/rules.ts"))).SDefinition, loaded.descriptorSet),
    "protobuf-es": (await import(join(root, "gen/rules_pb.ts"))).S,
    "proto-loader": withDescriptors(loadSync("rules.proto", { includeDirs })["t.S"], loaded.descriptorSet),
  };
  return { loaded, kinds };
}

const codeOf = (call) =>
  call.then(
    () => "OK",
    (error) => Status[error.code],
  );

test("no encoding of a request brings a handler a value that breaks a rule, whatever the contract", async () => {
  const { loaded, kinds } = await contracts();
  const leaks = [];
  for (const [kind, contract] of Object.entries(kinds)) {
    let seen = [];
    const server = newServer({ validator: createValidator() }).add(contract, {
      put: (ask) => seen.push(...readable(ask)) && {},
      async putAll(asks) {
        for await (const ask of asks) seen.push(...readable(ask));
        return {};
      },
    });
    const client: any = createClient(sendingBytes(loaded), channelTo(await server.listen("127.0.0.1:0")));
    for (const pad of ["", "p".repeat(10_000)]) {
      await client.put(Buffer.concat([bytes(8, pad), bytes(1, "good"), entry("k", "fine")]));
      expect(seen).toEqual(expect.arrayContaining(["good", "fine"]));
      for (const [trick, parts] of Object.entries(TRICKS)) {
        seen = [];
        const request = Buffer.concat([bytes(8, pad), ...parts]);
        await Promise.all([codeOf(client.put(request)), codeOf(client.putAll([request]))]);
        if (seen.includes("WRONG") || seen.includes(666)) leaks.push(`${kind}: ${trick}`);
      }
    }
  }
  expect(leaks).toEqual([]);
});

test("serializers, hooks and Standard Schemas are held to the handler's value too", async () => {
  const { loaded, kinds } = await contracts();
  const serializers = {
    text: { encode: (bytes) => Buffer.from(bytes.pad ?? "{}"), decode: (text) => JSON.parse(`${Buffer.from(text)}`) },
  };
  const seen = [];
  const swapping = (call, next) => {
    if (call.metadata.has("swap")) call.onRequest(() => JSON.parse(call.metadata.get("swap")));
    return next();
  };
  const put = (ask) => seen.push(...readable(ask)) && {};
  const server = newServer({ validator: createValidator(), serializers, interceptors: [swapping] });
  const address = await server.add(kinds["ts-proto"], { put }).listen("127.0.0.1:0");
  const text: any = createClient(loaded, channelTo(address, { serializers, serializer: "text" }));
  const both = JSON.stringify({ card: "WRONG", cash: "ok" });
  await expect(text.put({ pad: both })).rejects.toThrow("cash cannot be set beside card");
  const plain: any = createClient(loaded, channelTo(address));
  expect(await codeOf(plain.put({}, { metadata: { swap: both } }))).toBe("INVALID_ARGUMENT");
  expect(await codeOf(plain.put({}, { metadata: { swap: '{"part":{}}' } }))).toBe("OK");

  const validate = z.object({ parts: z.looseObject({}).refine((parts) => Object.keys(parts).length === 0) });
  const schemaOnly = newServer().add(kinds["ts-proto"], { put }, { methods: { put: { validate } } });
  const raw: any = createClient(sendingBytes(loaded), channelTo(await schemaOnly.listen("127.0.0.1:0")));
  await raw.put(entry("__proto__", "WRONG"));
  expect(seen).not.toContain("WRONG");
});
