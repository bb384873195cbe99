import "reflect-metadata";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import * as grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { ClientGrpcProxy } from "@nestjs/microservices";
import { OTLPTraceExporter } from "@opentelemetry/exporter-trace-otlp-grpc";
import { BasicTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { Etcd3 } from "etcd3";
import { firstValueFrom } from "rxjs";
import { expect, test, vi } from "vitest";
import byDefault, * as entry from "../../src/compat/grpc-js/index.js";
import { closedLater, later } from "../support/cleanup.js";
import { run } from "../support/processes.js";
import { ETCD } from "../support/protos.js";
import { faultyProxy } from "../support/proxy.js";
import { ask, BytesClient, clientsOn, serve } from "./channel-support.js";

const { Channel } = entry;
const clientOf = clientsOn(Channel);
const channelFactoryOverride = (...args: ConstructorParameters<typeof grpc.Channel>) => new Channel(...args);
const agentOf = (call: any) => String(call.metadata.get("user-agent"));
const etcdService = (name: string) =>
  loadSync(ETCD, { keepCase: true })[`etcdserverpb.${name}`] as grpc.ServiceDefinition;

test("the entry has every export of grpc-js, and only Server, Channel and the clients differ", () => {
  const theirs = createRequire(import.meta.url)("@grpc/grpc-js");
  for (const ours of [entry, byDefault] as any[])
    expect(
      Object.keys(theirs).filter(
        (name) =>
          !ours[name] ||
          (ours[name] === theirs[name]) ===
            /^(Server|Channel|Client|loadPackageDefinition|make\w+Constructor)$/.test(name),
      ),
    ).toEqual([]);
});

test("a channel fits channelOverride", async () => {
  const insecure = grpc.credentials.createInsecure();
  const options: grpc.ClientOptions = { channelOverride: new Channel((await serve()).address, insecure) };
  expect((await ask(closedLater(new BytesClient("", insecure, options)))).reply).toBe("hi");
});

test("each option that is not honoured is named in a warning", async () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  const config = { healthCheckConfig: {} };
  const options = {
    "grpc.keepalive_typo_ms": 1,
    "grpc.enable_channelz": 0,
    "grpc.service_config": JSON.stringify(config),
  };
  expect((await ask(clientOf((await serve()).address, options))).reply).toBe("hi");
  expect(warn.mock.calls.map(([text]) => /keepalive_typo_ms|healthCheckConfig/.exec(`${text}`)?.[0])).toEqual([
    "keepalive_typo_ms",
    "healthCheckConfig",
  ]);
});

test("a timeout with a fraction of a second means what it says", async () => {
  const { address } = await serve({ unary: (call, done) => done(null, `${call.getDeadline() - Date.now()}`) });
  const config = JSON.stringify({ methodConfig: [{ name: [{}], timeout: "9.9s" }] });
  expect(Number((await ask(clientOf(address, { "grpc.service_config": config }))).reply)).toBeGreaterThan(9100);
});

test("without keepalive a silent connection is not dropped", async () => {
  const proxy = await faultyProxy((await serve()).address);
  const client = clientOf(proxy.address);
  await ask(client);
  proxy.silence();
  const outcome = ask(client, "", { deadline: Date.now() + 2500 });
  expect((await outcome).code).toBe(grpc.status.DEADLINE_EXCEEDED);
  expect([client.getChannel().getConnectivityState(false), proxy.accepted]).toEqual([grpc.connectivityState.READY, 1]);
});

test("a process lives until its call ends, and no longer, with the channel left open", async () => {
  const { address } = await serve({ unary: (call, done) => setTimeout(done, 100, null, call.request) });
  const program = `
    import grpc from ${JSON.stringify(resolve("dist/src/compat/grpc-js/index.js"))};
    const insecure = grpc.credentials.createInsecure();
    const client = new grpc.Client("", insecure, { channelOverride: new grpc.Channel("${address}", insecure) });
    client.waitForReady(Infinity, () =>
      client.makeUnaryRequest("/test.Bytes/Unary", Buffer.from, String, "hi", (error, reply) => console.log(error ?? reply)));`;
  expect((await run(process.execPath, ["--input-type=module", "-e", program])).stdout).toBe("hi\n");
});

test("the etcd3 client puts, gets and watches", async () => {
  const header = { revision: 1 };
  const stored = new Map<string, object>();
  const agents = new Set<string>();
  let watch: any;
  const { server, address } = await serve(
    {
      put(call, done) {
        const kv = { key: call.request.key, value: call.request.value };
        agents.add(agentOf(call));
        stored.set(String(kv.key), kv);
        watch?.write({ header, watch_id: 1, events: [{ type: 0, kv }] });
        done(null, { header });
      },
      range: (call, done) => done(null, { header, kvs: [stored.get(String(call.request.key))] }),
    },
    { service: etcdService("KV") },
  );
  server.addService(etcdService("Watch"), {
    watch(call: any) {
      watch = call.on("data", (request: any) =>
        call.write({ header, watch_id: 1, [request.create_request ? "created" : "canceled"]: true }),
      );
    },
  });
  const etcd = closedLater(new Etcd3({ hosts: address, grpcOptions: { channelFactoryOverride } as any }));
  const watcher = await etcd.watch().key("colour").create();
  const changed = new Promise((resolve) => watcher.on("put", ({ value }) => resolve(String(value))));
  await etcd.put("colour").value("teal");
  expect([await etcd.get("colour").string(), await changed]).toEqual(["teal", "teal"]);
  expect([...agents.add(agentOf(watch))]).toEqual(["wirebeat-socket"]);
  await watcher.cancel();
});

test("Nest's ClientGrpc takes the channel through channelOptions", async () => {
  const range = (call: any, done: any) => done(null, { kvs: [{ value: Buffer.from(agentOf(call)) }] });
  const { address } = await serve({ range }, { service: etcdService("KV") });
  const nest = closedLater(
    new ClientGrpcProxy({
      url: address,
      package: "etcdserverpb",
      protoPath: ETCD,
      channelOptions: { channelFactoryOverride },
    }),
  );
  const reply: any = await firstValueFrom(nest.getService<any>("KV").range({}));
  expect(String(reply.kvs[0].value)).toBe("wirebeat-socket");
});

test("OpenTelemetry's exporter sends spans, once its client is one on our channel", async () => {
  const path = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";
  const service = { export: { ...BytesClient.service.unary, path } };
  const received: string[] = [];
  const { address } = await serve(
    { export: (call, done) => done(null, received.push(`${agentOf(call)} ${call.request}`) && "") },
    { service },
  );
  // The exporter takes no channel options, so the test gives them to the class that it makes its client from.
  const theirs = createRequire(import.meta.url)(
    "@opentelemetry/otlp-grpc-exporter-base/build/src/create-service-client-constructor",
  );
  const { createServiceClientConstructor } = theirs;
  vi.spyOn(theirs, "createServiceClientConstructor").mockImplementation(
    (...args) =>
      class extends createServiceClientConstructor(...args) {
        constructor(target: string, credentials: grpc.ChannelCredentials, options: object) {
          super(target, credentials, { ...options, channelFactoryOverride });
        }
      },
  );
  const exporter = new OTLPTraceExporter({ url: `http://${address}`, compression: "gzip" as any });
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  later(() => provider.shutdown());
  provider.getTracer("test").startSpan("checkout").end();
  await provider.forceFlush();
  expect(received).toEqual([expect.stringMatching(/^OTel\S+ wirebeat-socket .*checkout/s)]);
});
