import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { run } from "../support/processes.js";
import { tempDir } from "../support/toolkit.js";

const path = (name: string) => JSON.stringify(resolve(name));
const REGISTER = resolve("dist/src/compat/register/index.js");
const IMPORT = `--import=${resolve("dist/esm/src/compat/register/index.js")}`;

const PRELUDE = `
import grpc, { Channel, Client, credentials, Server, ServerCredentials } from ${path("node_modules/@grpc/grpc-js/build/src/index.js")};
import { definition, sawOf } from ${path("test/package/copies/service.cjs")};
import { promisify } from "node:util";

const handlers = { say: (call, done) => done(null, sawOf(call)) };
const insecure = credentials.createInsecure();
async function serve(server = new Server(), address = "127.0.0.1:0") {
  server.addService(definition, handlers);
  return "127.0.0.1:" + (await promisify(server.bindAsync).call(server, address, ServerCredentials.createInsecure()));
}
/** Whose channel and whose server, or the failure's code. Only grpc-js's server sends a date. */
function ask(target, options, path = definition.say.path) {
  return new Promise((resolve) => {
    let server;
    new Client(target, insecure, options)
      .makeUnaryRequest(path, Buffer.from, String, "hi", (error, channel) => resolve(error?.code ?? channel + ">" + server))
      .on("metadata", (metadata) => { server = metadata.get("date").length ? "grpc-js" : "wirebeat"; });
  });
}
const report = (...values) => process.stdout.write(JSON.stringify(values), () => process.exit());
`;
const MOVED = "wirebeat>wirebeat";

async function outcome(program: string, flags = [IMPORT], env = {}) {
  const file = join(tempDir(), "app.mjs");
  writeFileSync(file, PRELUDE + program);
  const { code, stdout, stderr } = await run(process.execPath, [...flags, file], { env });
  expect(code, stderr).toBe(0);
  return { values: JSON.parse(stdout), stderr };
}

test("only the flag moves an ES module's named imports, and NODE_DEBUG shows it", async () => {
  const program = "report(await ask(await serve()));";
  expect(await outcome(program, [])).toEqual({ values: ["grpc-js>grpc-js"], stderr: "" });
  expect(await outcome(program)).toEqual({ values: [MOVED], stderr: "" });
  const { stderr } = await outcome(program, [`--require=${REGISTER}`], { NODE_DEBUG: "wirebeat" });
  expect(stderr).toMatch(
    /grpc-js 1\.14.* is moved.*server on 127.0.0.1:0 runs on Wirebeat.*channel to .* runs on Wirebeat/s,
  );
});

test("a copy that was loaded earlier moves, with its subclasses and its classes' identity", async () => {
  const program = `class Mine extends Server {}
    const server = new Proxy(new Mine(), {});
    await import(${path(REGISTER)});
    const target = await serve(server);
    report(await ask(target), server instanceof grpc.Server, new Client(target, insecure).getChannel() instanceof Channel);`;
  expect((await outcome(program, [])).values).toEqual([MOVED, true, true]);
});

test.each([IMPORT, `--require=${REGISTER}`])("a worker thread moves too: %#", async (flag) => {
  const program = `import { isMainThread, parentPort, Worker } from "node:worker_threads";
    if (isMainThread) new Worker(new URL(import.meta.url)).on("message", report);
    else parentPort.postMessage(await ask(await serve()));`;
  expect((await outcome(program, [flag])).values).toEqual([MOVED]);
});

test("a server has the app's handlers as they come and go, and no health service", async () => {
  const program = `const server = new Server();
    const target = await serve(server);
    const health = await ask(target, {}, "/grpc.health.v1.Health/Check");
    server.removeService(definition);
    const removed = await ask(target);
    server.addService(definition, handlers);
    const added = await ask(target);
    await promisify(server.tryShutdown).call(server);
    report(health, removed, added, await ask(target));`;
  expect((await outcome(program)).values).toEqual([12, 12, MOVED, 14]);
});

test("a request of two million empty messages is served, as grpc-js serves it", async () => {
  const program = `const client = new Client(await serve(), insecure);
    const request = Buffer.alloc(4e6, Buffer.from([10, 0]));
    client.makeUnaryRequest(definition.say.path, Buffer.from, String, request, (error, text) => report(error?.code ?? text));`;
  expect((await outcome(program)).values).toEqual(["wirebeat"]);
});

test("what needs grpc-js stays on it, and says why once", async () => {
  const program = `import net from "node:net";
    const server = new Server();
    const target = await serve(server);
    const policy = { "grpc.service_config": '{"loadBalancingConfig":[{"outlier_detection":{"child_policy":[{"round_robin":{}}]}}]}' };
    grpc.experimental.registerResolver("own", class {
      static getDefaultAuthority = () => "own";
      constructor(uri, listener, options) {
        return grpc.experimental.createResolver({ ...uri, scheme: "ipv4" }, listener, options);
      }
    });
    const admin = new Server();
    grpc.addAdminServicesToServer(admin);
    const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
    const front = net.createServer((socket) => injector.injectConnection(socket));
    await promisify(front.listen).call(front, 0, "127.0.0.1");
    report(
      [await ask(target, policy), await ask(target, policy), await ask("own:" + target)],
      [await ask(await serve(admin)), await ask(await serve(new Server(), "own:127.0.0.1:0")), await ask("127.0.0.1:" + front.address().port)],
    );`;
  const { values, stderr } = await outcome(program);
  expect(values).toEqual([Array(3).fill("grpc-js>wirebeat"), Array(3).fill("wirebeat>grpc-js")]);
  expect(stderr.match(/outlier_detection|own:|channelz/g)).toEqual(["outlier_detection", "own:", "channelz", "own:"]);
});

test("nice-grpc moves at both ends", async () => {
  const program = `import { createRequire } from "node:module";
    const nice = createRequire(${path("package.json")})("nice-grpc");
    const server = nice.createServer();
    server.add({ say: { ...definition.say, requestDeserialize: (bytes) => bytes } }, { say: async (_, { metadata }) => metadata.get("user-agent") });
    const channel = nice.createChannel("127.0.0.1:" + (await server.listen("127.0.0.1:0")));
    await nice.waitForChannelReady(channel, new Date(Date.now() + 10000));
    let dated;
    const agent = await nice.createClient({ say: definition.say }, channel).say(["hi"], { onHeader: (header) => { dated = header.has("date"); } });
    channel.close();
    await server.shutdown();
    report(agent, dated);`;
  expect((await outcome(program)).values).toEqual(["wirebeat-socket", false]);
});
