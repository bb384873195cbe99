import { join } from "node:path";
import { expect, test } from "vitest";
import { BadRequest, createClient, loadProto, Status } from "wirebeat";
import { generateIn, projectWithRules, sendingBytes } from "../support/rules.js";
import { channelTo, failure, range } from "../support/toolkit.js";
import { runTypeScript } from "../support/typescript.js";

const BATCHES = `
  message Item { ${range(4)
    .map((n) => `string text${n} = ${n + 1} [(field).string.min_len = 1];`)
    .join(" ")} }
  message Free { int32 n = 1 [(field).int32.lt = 5]; }
  message Batch {
    repeated Item few = 1 [(field).repeated.max_items = 100];
    repeated Item items = 2;
    repeated int32 numbers = 3 [(field).repeated.items.int32.gt = 0];
    repeated Free free = 4 [(field).cel = { id: "n", expression: "this.all(each, each.n == 0)" }];
  }
  message Done {}
  service Rules { rpc Put(Batch) returns (Done); }
  service Schema { rpc Put(Batch) returns (Done); }`;

const SERVER = `
  import { createValidator } from "@bufbuild/protovalidate";
  import { createServer, loadProto, withDescriptors } from "wirebeat";
  import { z } from "zod";
  import * as generated from "./gen/rules.js";
  const protos = await loadProto("rules.proto", { includeDirs: ["protos"] });
  const contract = (name) => {
    const loaded = protos.service("t." + name);
    return process.argv[2] === "loadProto" ? loaded : withDescriptors(generated[name + "Definition"], loaded.descriptorSet);
  };
  const text = z.string().min(1);
  const validate = z.object({ items: z.array(z.object({ text0: text, text1: text, text2: text, text3: text })) });
  const server = createServer({ validator: createValidator(), limits: { maxBusyMs: Infinity } })
    .add(contract("Rules"), { put: () => ({}) })
    .add(contract("Schema"), { put: () => ({}) }, { validator: false, methods: { put: { validate } } });
  console.log("listening on", await server.listen("127.0.0.1:0"));`;

const empties = (field: number, count: number) => Buffer.alloc(count * 2, Buffer.from([field * 8 + 2, 0]));
const GOOD_ITEM = Buffer.from([18, 12, ...range(4).flatMap((n) => [n * 8 + 10, 1, 97])]);
const goodItems = (count: number) => Buffer.alloc(count * GOOD_ITEM.length, GOOD_ITEM);

test.each(["loadProto", "ts-proto"])(
  "no batch takes a 512 MiB heap by failing validation (%s)",
  async (kind) => {
    const { root, includeDirs } = projectWithRules(BATCHES, undefined, { "server.ts": SERVER });
    await generateIn(root);
    const env = { NODE_OPTIONS: "--max-old-space-size=512" };
    const server = runTypeScript([join(root, "server.ts"), kind], { cwd: root, env });
    const [, address] = await server.printed(/listening on (\S+)\n/);
    const protos = await loadProto("rules.proto", { includeDirs });
    const channel = channelTo(address, { retry: false, timeoutMs: 80_000, keepaliveTimeoutMs: 80_000 });
    const [rules, schema]: any[] = ["t.Rules", "t.Schema"].map((name) =>
      createClient(sendingBytes(protos.service(name)), channel),
    );
    async function refused(call) {
      const error = await failure(call);
      expect(Status[error.code], error.message).toBe("INVALID_ARGUMENT");
      return error.findDetail(BadRequest).fieldViolations.map(({ field }) => field);
    }

    expect(await refused(rules.put(empties(1, 500_000)))).toEqual(["few"]);
    // 2^20 zeroes, packed.
    const zeroes = Buffer.concat([Buffer.from([26, 0x80, 0x80, 0x40]), Buffer.alloc(2 ** 20)]);
    expect(await refused(rules.put(zeroes))).toEqual(range(20).map((n) => `numbers[${n}]`));
    await rules.put(empties(4, 500_000));
    for (const service of [rules, schema]) {
      const late = await refused(service.put(Buffer.concat([goodItems(20_000), empties(2, 480_000)])));
      expect(late).toEqual(range(20).map((n) => `items[${20_000 + (n >> 2)}].text${n % 4}`));
      const lone = await refused(service.put(Buffer.concat([goodItems(50_000), empties(2, 1)])));
      expect(lone).toEqual(range(4).map((n) => `items[50000].text${n}`));
      await service.put(goodItems(50_000));
    }

    // The limit on what a message decodes to may come first.
    const { code } = await failure(rules.put(empties(1, 2 ** 21 - 8)));
    expect([Status.INVALID_ARGUMENT, Status.RESOURCE_EXHAUSTED]).toContain(code);
    expect(await rules.put(Buffer.alloc(0))).toEqual({});
  },
  180_000,
);
