import { join } from "node:path";
import { expect, test } from "vitest";
import { createClient, loadProto, Status } from "wirebeat";
import { CLI, start, wirebeat } from "../support/processes.js";
import { bufBuild, ETCD, folderWith, SHOP } from "../support/protos.js";
import { send } from "../support/rest.js";
import { channelTo, collect, newServer } from "../support/toolkit.js";
import { userProject } from "../support/typescript.js";

const FILE = "shop/v1/shop.proto";
const ANY_PORT = ["--listen", "127.0.0.1:0"];

async function startMock(args: string[], cwd?: string) {
  const running = start(process.execPath, [CLI, "mock", ...args, ...ANY_PORT], { cwd });
  const [, address] = await running.printed(/serving on (\S+)\n/);
  return { ...running, address };
}

async function mockShop(answers?: object) {
  const dir = folderWith({ ...SHOP, "answers.json": `\ufeff${JSON.stringify(answers)}` });
  const running = await startMock([
    FILE,
    "--import-path",
    dir,
    ...(answers ? ["--answers", join(dir, "answers.json")] : []),
  ]);
  const shop = (await loadProto(join(dir, FILE))).service("shop.v1.Shop");
  return { ...running, client: createClient(shop, channelTo(running.address)) };
}

test("mock gives plausible answers to all four kinds of call, logs them, and drains", async () => {
  const { client, address, stop } = await mockShop();
  const item = await client.getItem({ id: 9n });
  expect(item).toMatchObject({ id: 1n, ownerEmail: "ada@example.com", state: "SOLD", price: { $case: "cost" } });
  expect(item.parts.map(({ parts }) => parts)).toEqual([[], []]);
  expect((await collect(client.listItems({}))).map(({ id }) => id)).toEqual([1n, 2n, 3n]);
  expect((await client.addItems([{}, {}])).since.seconds).toBeGreaterThan(1_700_000_000n);
  expect(await collect(client.trade([{}, {}]))).toHaveLength(2);
  expect((await wirebeat(["health", address])).code).toBe(0);
  const { code, stderr } = await stop("SIGTERM");
  expect(code).toBe(0);
  expect(stderr).toMatch(/Z shop\.v1\.Shop\/GetItem {"id":"9"} → OK in \d+ ms\n/);
});

test("mock gives the answers of a file, errors included", async () => {
  const { client } = await mockShop({
    "shop.v1.Shop/GetItem": { $error: { code: "NOT_FOUND", message: "sold out" } },
    "Shop/ListItems": [{ id: "5" }, { owner_email: "a@b" }, { $error: "DATA_LOSS" }],
    Trade: [{ id: 1 }, { id: 2 }],
  });
  await expect(client.getItem({})).rejects.toMatchObject({ code: Status.NOT_FOUND, message: "sold out" });
  const items = client.listItems({});
  expect([(await items.next()).value.id, (await items.next()).value.ownerEmail]).toEqual([5n, "a@b"]);
  await expect(items.next()).rejects.toMatchObject({ code: Status.DATA_LOSS });
  const traded = async (requests) => (await collect(client.trade(requests))).map(({ id }) => id);
  expect([await traded([{}]), await traded([{}, {}, {}])]).toEqual([
    [1n, 2n],
    [1n, 2n, 1n],
  ]);
  expect((await client.addItems([])).id).toBe(1n);
});

test.each([
  [{ GetItems: {} }, /"GetItems": there is no such method; the contract has shop.v1.Shop\/GetItem/],
  [{ ListItems: [{}, { colour: 1 }] }, /"ListItems": \[1\]: .*colour/],
  [{ GetItem: [{}] }, /"GetItem": this method answers once/],
  [{ GetItem: { $error: "OK" } }, /"GetItem": \$error needs a code/],
])("mock refuses the answers %j at its start", async (answers, problem) => {
  const cwd = folderWith({ ...SHOP, "a.json": JSON.stringify(answers) });
  const { code, stderr } = await wirebeat(["mock", FILE, "--answers", "a.json", ...ANY_PORT], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringMatching(problem)]);
});

test("mock serves REST routes on its one port, to the origins that it is given, and leaves out one that conflicts", async () => {
  const origin = "http://localhost:5173";
  const dir = folderWith({
    "twin.proto": `syntax = "proto3"; import "google/api/annotations.proto"; message M {}
      service Twin { rpc Find(M) returns (M) { option (google.api.http).get = "/v1/books/*"; } }`,
  });
  const { address, stop } = await startMock([
    "test/rest/library.proto",
    join(dir, "twin.proto"),
    "--cors-origin",
    origin,
  ]);
  const book = await send(address, "PATCH /v1/books/a", { tags: ["x"] }, { origin });
  expect([book.json.genre, book.headers["access-control-allow-origin"]]).toEqual(["GENRE_POETRY", origin]);
  expect((await send(address, "GET /v1/books:watch")).text.match(/^{"result":/gm)).toHaveLength(3);
  expect((await send(address, "PUT /v1/books/a/cover", "raw")).status).toBe(200);
  expect((await send(address, "GET /openapi.json")).json.paths).toHaveProperty(["/v1/books"]);
  expect((await send(address, "POST /v1/books", {}, { origin: "http://localhost:1" })).status).toBe(403);
  const { stderr } = await stop("SIGTERM");
  expect(stderr).toContain('UpdateBook {"book":{"name":"a","tags":["x"]},"updateMask":"tags"} → OK');
  expect(stderr).toContain("takes the same requests as");
});

test("mock serves etcd's contract, with reflection", async () => {
  const { address } = await startMock([ETCD]);
  expect((await wirebeat(["list", address])).stdout).toContain("etcdserverpb.Watch\n");
  expect(JSON.parse((await wirebeat(["call", address, "etcdserverpb.KV/Range"])).stdout).kvs).toHaveLength(2);
});

test("mock serves a module's services, those with callbacks too", async () => {
  const cwd = userProject({
    "contract.ts": `import { defineService, field, message, rpc } from "wirebeat";
      export { EchoServiceDefinition } from "wirebeat/contracts";
      import { loadSync } from "@grpc/proto-loader";
      export const Loaded = loadSync("b.proto")["b.Loaded"];
      const Bill = message("Bill", { sum: field.decimal(1) });
      export const Bills = defineService("a.v1.Bills", {
        pay: rpc.unary(Bill, Bill, { callbacks: { confirm: rpc.ask(2, Bill, Bill) } }),
      });`,
    "b.proto":
      'syntax = "proto3"; package b; message M { string name = 1; } service Loaded { rpc Get(M) returns (M); }',
  });
  const { address } = await startMock(["contract.ts"], cwd);
  const call = async (...args) => JSON.parse((await wirebeat(["call", address, ...args])).stdout);
  expect(await call("a.v1.Bills/Pay", '{"request":{}}')).toEqual({ response: { sum: { value: "19.99" } } });
  expect((await call("echo.v1.EchoService/Echo")).message).toBe("message 1");
  expect(await call("b.Loaded/Get")).toEqual({ name: expect.stringMatching(/\w/) });
});

test("list, describe and call take a contract for a server without reflection", async () => {
  const dir = folderWith(SHOP);
  const shop = (await loadProto(join(dir, FILE))).service("shop.v1.Shop");
  const address = await newServer({ reflection: false })
    .add(shop, { getItem: ({ id }) => ({ id }) })
    .listen("127.0.0.1:0");
  const call = ["call", address, "shop.v1.Shop/GetItem", '{"id":3}'];
  expect((await wirebeat(call)).stderr).toMatch(/no reflection.*--proto/);
  const [files, set] = [
    ["--proto", FILE, "--import-path", dir],
    ["--descriptors", await bufBuild(dir)],
  ];
  for (const flags of [files, set]) {
    expect(JSON.parse((await wirebeat([...call, ...flags])).stdout)).toEqual({ id: "3" });
    expect((await wirebeat(["describe", "shop.v1.Shop/GetItem", ...flags])).stdout).toContain("// Finds one item.");
  }
  expect((await wirebeat(["list", ...set])).stdout).toBe("shop.v1.Shop\n");
  expect((await wirebeat(["list", address, ...files])).stdout).toBe("shop.v1.Shop\n");
  expect((await wirebeat(["list", address, "shop.v1.Shop", ...files])).stdout).toContain("shop.v1.Shop/Trade\n");
  expect((await wirebeat(["list"])).stderr).toContain("name a target");
});
