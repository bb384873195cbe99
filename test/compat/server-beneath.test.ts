import { resolve } from "node:path";
import { promisify } from "node:util";
import { loadSync } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-grpc";
import { BasicTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { Etcd3 } from "etcd3";
import { HealthImplementation, service as healthService } from "grpc-health-check";
import { expect, test, vi } from "vitest";
import { createClient, RpcError, Status, serveHttp } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { HealthDefinition } from "../../gen/grpc/health/v1/health.js";
import { ServerReflectionDefinition } from "../../gen/grpc/reflection/v1/reflection.js";
import { Server } from "../../src/compat/grpc-js/server.js";
import { closedLater, later } from "../support/cleanup.js";
import { channelTo, collect, failure, gate, newServer, recordingLogger } from "../support/toolkit.js";
import { bind, echo, get, metadataOf, notesPackage, serveNotes, stoppedLater } from "./server-support.js";

async function reflect(address: string, request: object) {
  const client = createClient(ServerReflectionDefinition, channelTo(address));
  return (await collect(client.serverReflectionInfo([request])))[0];
}

test("the server beneath counts the calls, serves them as JSON, and takes rewritten services", async () => {
  const server = new Server();
  const { client, address, service } = await serveNotes(server, { get: echo });
  server.wirebeat.add(EchoServiceDefinition, { echo: () => ({}) });
  const http = await serveHttp(server.wirebeat, "127.0.0.1:0");
  await get(client);
  await createClient(EchoServiceDefinition, channelTo(address)).echo({});
  const post = { method: "POST", headers: { "content-type": "application/json" }, body: '{"text":"hi"}' };
  expect(await (await fetch(`http://${http}/notes.Notes/Get`, post)).json()).toEqual({ text: "hi" });
  expect(await (await fetch(`http://${http}/metrics`)).text()).toMatch(/notes\.Notes.*OK.* 2\n/);
  expect(await (await fetch(`http://${http}/status.json`)).text()).toContain("notes.Notes");

  expect(() => server.wirebeat.add(service as never, {})).toThrow("already on this server");
  server.removeService(service);
  server.wirebeat.add(service as never, { get: () => ({ text: "rewritten" }) } as never);
  server.removeService(service);
  expect((await get(client)).texts).toEqual(["rewritten"]);
});

test("its interceptors wrap grpc-js's handlers, and its drain has a time limit", async () => {
  const seen = [];
  const guard = async (call, next) => {
    call.metadata.set("user", "ann");
    call.onRequest(({ text }) => seen.push(text));
    if (call.metadata.has("deny")) throw new RpcError(Status.PERMISSION_DENIED, "no");
    await next();
  };
  const server = new Server({}, { interceptors: [guard], drainTimeoutMs: 200 });
  const { client } = await serveNotes(server, {
    get: (call, done) => call.request.text === "stuck" || done(null, { text: call.metadata.get("user")[0] }),
  });
  expect([(await get(client, "a")).texts, (await get(client, "b", metadataOf({ deny: "1" }))).code]).toEqual([
    ["ann"],
    Status.PERMISSION_DENIED,
  ]);
  const stuck = get(client, "stuck");
  await expect.poll(() => seen).toEqual(["a", "stuck"]);
  await server.wirebeat.close();
  expect((await stuck).code).toBe(Status.UNAVAILABLE);
});

test("a handler that rejects fails only its call, and a cancelled upload says so as it ends", async () => {
  const logger = recordingLogger();
  const [begun, ended] = [gate(), gate<boolean>()];
  const { client } = await serveNotes(new Server({}, { logger }), {
    get: () => Promise.reject(new Error("secret")),
    async put(call) {
      for await (const _ of call) begun.open();
      ended.open(call.cancelled);
    },
  });
  expect([await get(client), logger.lines.length]).toMatchObject([
    { code: Status.UNKNOWN, details: "Unknown error" },
    1,
  ]);
  const upload = client.Put(() => {});
  upload.write({});
  await begun.opened;
  upload.cancel();
  expect(await ended.opened).toBe(true);
});

test("an option that has no effect is named in a warning, and the metadata limit holds", async () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  const options = { "grpc.enable_channelz": 1, "grpc.typo": 1, "grpc.max_metadata_size": 2000 };
  const { client } = await serveNotes(new Server({ ...options, "grpc.keepalive_time_ms": 5000 }), { get: echo });
  expect(warn.mock.calls.map(([text]) => /"(.*)"/.exec(String(text))[1])).toEqual(Object.keys(options).slice(0, 2));
  const metadata = metadataOf({ large: "x".repeat(3000) });
  expect((await get(client, "", metadata)).code).toBe(Status.RESOURCE_EXHAUSTED);
});

test("grpc-health-check and @grpc/reflection take the place of ours", async () => {
  const server = new Server({}, { reflection: true });
  const { address } = await serveNotes(server, {});
  const health = createClient(HealthDefinition, channelTo(address));
  const listed = async () => (await reflect(address, { listServices: "" })).listServicesResponse.service;
  expect(await health.check({ service: "notes.Notes" })).toEqual({ status: 1 });
  expect(await listed()).toContainEqual({ name: "grpc.health.v1.Health" });
  expect((await reflect(address, { fileContainingSymbol: "notes.Note" })).fileDescriptorResponse).toBeDefined();

  const theirs = new HealthImplementation({ mine: "NOT_SERVING" });
  theirs.addToServer(server);
  new ReflectionService(notesPackage()).addToServer(server);
  expect(await listed()).toEqual([{ name: "notes.Notes" }]);
  const statuses = [];
  for await (const { status } of health.watch({ service: "mine" })) {
    if (statuses.push(status) === 2) break;
    theirs.setStatus("mine", "SERVING");
  }
  expect(statuses).toEqual([2, 1]);
});

test("reflection is off unless it is asked for, and our health watch does not hold up tryShutdown", async () => {
  const { server, address } = await serveNotes(new Server(), {});
  expect((await failure(reflect(address, { listServices: "" }))).code).toBe(Status.UNIMPLEMENTED);
  const watch = createClient(HealthDefinition, channelTo(address)).watch({})[Symbol.asyncIterator]();
  expect((await watch.next()).value).toEqual({ status: 1 });
  await promisify(server.tryShutdown).call(server);
});

test("a plain server also takes a health service in place of its own, once", async () => {
  const server = newServer().add(healthService as never, { check: () => ({ status: "NOT_SERVING" }) } as never);
  const health = createClient(HealthDefinition, channelTo(await server.listen("127.0.0.1:0")));
  expect(await health.check({})).toEqual({ status: 2 });
  expect(() => server.add(HealthDefinition, {})).toThrow("already on this server");
});

test("the etcd3 client writes, reads and watches", async () => {
  const etcd: any = loadSync(resolve("node_modules/etcd3/proto/rpc.proto"), { keepCase: true, defaults: true });
  const [store, watches, header] = [new Map(), [], { revision: 1 }];
  const server = stoppedLater(new Server());
  server.addService(etcd["etcdserverpb.KV"], {
    put({ request: { key, value } }, done) {
      store.set(String(key), { key, value });
      for (const watch of watches) watch.write({ header, watch_id: 1, events: [{ type: 0, kv: { key, value } }] });
      done(null, { header });
    },
    range: ({ request }, done) => done(null, { header, kvs: [store.get(String(request.key))] }),
  });
  server.addService(etcd["etcdserverpb.Watch"], {
    watch(call) {
      watches.push(call);
      call.on("data", (asked) =>
        call.write({ header, watch_id: 1, [asked.create_request ? "created" : "canceled"]: true }),
      );
    },
  });
  const client = closedLater(new Etcd3({ hosts: `127.0.0.1:${await bind(server)}` }));
  const watched = gate<any>();
  const watcher = (await client.watch().key("colour").create()).on("put", watched.open);
  await client.put("colour").value("blue");
  expect([await client.get("colour").string(), String((await watched.opened).value)]).toEqual(["blue", "blue"]);
  await watcher.cancel();
});

test("OpenTelemetry's exporter delivers compressed spans", async () => {
  const server = stoppedLater(new Server());
  const received = [];
  const collector = (call, done) => {
    received.push(call.request.toString("latin1"));
    done(null, Buffer.alloc(0));
  };
  const same = (bytes: Buffer) => bytes;
  server.register("/opentelemetry.proto.collector.trace.v1.TraceService/Export", collector, same, same, "unary");
  const exporter = new OTLPTraceExporter({
    url: `http://127.0.0.1:${await bind(server)}`,
    compression: "gzip" as never,
  });
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  later(() => provider.shutdown());
  provider.getTracer("shop").startSpan("place an order").end();
  await provider.forceFlush();
  expect(received).toEqual([expect.stringContaining("place an order")]);
});
