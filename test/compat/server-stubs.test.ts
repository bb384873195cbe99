import { resolve } from "node:path";
import { expect, test } from "vitest";
import { BUF, run } from "../support/processes.js";
import { SHOP } from "../support/protos.js";
import { typeErrors, userProject } from "../support/typescript.js";

const PROGRAM = `
  import { credentials, type Server as Theirs, ServerCredentials } from "@grpc/grpc-js";
  import { Server } from "wirebeat/grpc-js";
  import { Item } from "./gen/shop/v1/item.js";
  import { ShopClient, type ShopServer, ShopService } from "./gen/shop/v1/shop.js";

  const handlers: ShopServer = {
    getItem: ({ request }, done) => done(null, Item.create({ id: request.id, addedAt: request.since })),
    listItems: (call) => call.end(),
    addItems: (_call, done) => done(null, { id: 0, since: undefined }),
    trade: (call) => call.end(),
  };
  const server: Theirs = new Server();
  server.addService(ShopService, handlers);
  server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_error, port) => {
    const client = new ShopClient("127.0.0.1:" + port, credentials.createInsecure());
    client.getItem({ id: 7, since: new Date(5000) }, (_error, item) => {
      console.log(item.id, item.addedAt?.getTime());
      client.close();
      server.tryShutdown(() => console.log("stopped"));
    });
  });`;

test("ts-proto's stubs compile and run on it, where grpc-js's Server is the type expected", async () => {
  const protos = Object.entries(SHOP).map(([name, text]) => [`protos/${name}`, text]);
  const cwd = userProject({ ...Object.fromEntries(protos), "main.ts": PROGRAM });
  const local = resolve("node_modules/.bin/protoc-gen-ts_proto");
  const plugins = [{ local, out: "gen", opt: "importSuffix=.js,outputServices=grpc-js" }];
  await run(BUF, ["generate", "protos", "--template", JSON.stringify({ version: "v2", plugins })], { cwd });
  expect(await typeErrors(cwd, { noEmit: false, skipLibCheck: true })).toBe("");
  expect(await run(process.execPath, ["main.js"], { cwd })).toMatchObject({ code: 0, stdout: "7 5000\nstopped\n" });
});
