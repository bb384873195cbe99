import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { context, propagation, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";
import { expect, test, vi } from "vitest";
import { audit, RpcError, Status, serveHttp } from "wirebeat";
import { later } from "../support/cleanup.js";
import { clientsOf, startTestNode } from "../support/node.js";
import { serve } from "../support/processes.js";
import { frame, http, rawClient } from "../support/raw-client.js";
import { collect, ENGINE, echoClient, failure, gate, recordingLogger, serveEcho } from "../support/toolkit.js";

test("metrics count calls and devices, and no caller can add a label", async () => {
  const { node, echo, devices, customers, address } = await startTestNode();
  await echo.echo({});
  await collect(echo.echoRepeat({ count: 2 }));
  await failure(customers.getCustomerById({ customerId: 1 }));
  await devices.beat({ deviceId: "chosen-by-caller" });
  await rawClient(address).call("/chosen-by-caller/Method", frame(Buffer.alloc(0)));
  const { body, headers } = await http(`http://${node.httpAddress}/metrics`);
  expect(headers["content-type"]).toContain("text/plain; version=0.0.4");
  expect(body.split("\n")).toEqual(
    expect.arrayContaining([
      "# TYPE wirebeat_calls_total counter",
      'wirebeat_calls_total{method="echo.v1.EchoService/EchoRepeat",code="OK"} 1',
      'wirebeat_calls_total{method="customer.v1.CustomerService/GetCustomerById",code="NOT_FOUND"} 1',
      'wirebeat_call_duration_seconds_bucket{method="echo.v1.EchoService/Echo",le="+Inf"} 1',
      'wirebeat_call_duration_seconds_count{method="echo.v1.EchoService/Echo"} 1',
      "wirebeat_calls_in_flight 0",
      "wirebeat_connections 2",
      "wirebeat_devices_online 1",
    ]),
  );
  expect(body).not.toContain("chosen-by-caller");
});

test("/readyz follows health and a drain, while /healthz answers to the end", async () => {
  const [began, release] = [gate(), gate()];
  const { server, address } = await serveEcho({ echo: () => (began.open() as never) ?? release.opened });
  server.metrics.gauge({ name: "broken", help: "Fails." }, () => Promise.reject(new Error("no")));
  const base = `http://${await serveHttp(server, "127.0.0.1:0")}`;
  const statuses = () =>
    Promise.all(["healthz", "readyz", "metrics"].map(async (path) => (await http(`${base}/${path}`)).status));
  expect(await statuses()).toEqual([200, 200, 200]);
  const call = echoClient(address).echo({});
  await began.opened;
  const closed = server.close();
  expect(await statuses()).toEqual([200, 503, 200]);
  release.open();
  await Promise.all([call, closed]);
});

async function twoHops(options = {}) {
  const logger = recordingLogger();
  const back = await serveEcho({ echo: () => Promise.reject(new Error("broken")) }, { logger, ...options });
  const child = echoClient(back.address);
  const front = await serveEcho(
    {
      echo: (_, parent) => child.echo({}, { parent }).catch(() => Promise.reject(new RpcError(Status.NOT_FOUND, "no"))),
    },
    { logger, ...options },
  );
  return { logs: logger.lines, echo: echoClient(front.address), child };
}

test("a call's id crosses services, and comes back with an unexpected error", async () => {
  const { echo, child, logs } = await twoHops({ interceptors: [audit()] });
  await failure(echo.echo({}, { metadata: { "x-request-id": "order-7" } }));
  expect(logs.map(({ callId, message, status }) => [callId, status ?? message])).toEqual([
    ["order-7", "unexpected error in a call"],
    ["order-7", "INTERNAL"],
    ["order-7", "NOT_FOUND"],
  ]);
  const error = await failure(child.echo({}, { metadata: { "x-request-id": "not a plain id" } }));
  expect(logs.at(-1).callId).toMatch(/^[\da-f-]{36}$/);
  expect(error.metadata.get("x-request-id")).toBe(logs.at(-1).callId);
});

test.each(["a whole SDK", "only a tracer provider"])("spans form one trace across services with %s", async (setup) => {
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  if (setup === "a whole SDK") provider.register();
  else trace.setGlobalTracerProvider(provider);
  later(() => [trace, context, propagation].map((api) => api.disable()));
  await failure((await twoHops()).echo.echo({}));
  await expect.poll(() => exporter.getFinishedSpans().length).toBe(4);
  const spans = exporter.getFinishedSpans();
  expect(spans.map(({ kind, status, attributes }) => [kind, status.code, attributes["rpc.grpc.status_code"]])).toEqual([
    [SpanKind.SERVER, SpanStatusCode.ERROR, Status.INTERNAL],
    [SpanKind.CLIENT, SpanStatusCode.ERROR, Status.INTERNAL],
    [SpanKind.SERVER, SpanStatusCode.UNSET, Status.NOT_FOUND],
    [SpanKind.CLIENT, SpanStatusCode.ERROR, Status.NOT_FOUND],
  ]);
  expect(spans.map((span) => span.parentSpanContext?.spanId)).toEqual([
    ...spans.slice(1).map((span) => span.spanContext().spanId),
    undefined,
  ]);
  expect(spans[0]).toMatchObject({
    name: "echo.v1.EchoService/Echo",
    attributes: { "rpc.system": "grpc", "rpc.service": "echo.v1.EchoService", "rpc.method": "Echo" },
  });
});

const OLD = { "rpc.system": "grpc", "rpc.service": "echo.v1.EchoService", "rpc.grpc.status_code": Status.NOT_FOUND };
const STABLE = { "rpc.system.name": "grpc", "rpc.method": "echo.v1.EchoService/Echo", "rpc.status_code": "NOT_FOUND" };

test.each([
  ["http", { ...OLD, "rpc.method": "Echo" }, {}],
  ["http, rpc", STABLE, { "error.type": "NOT_FOUND" }],
  ["rpc,rpc/dup", { ...OLD, ...STABLE }, { "error.type": "NOT_FOUND" }],
])("OTEL_SEMCONV_STABILITY_OPT_IN=%s chooses a span's attributes", async (value, shared, failed) => {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  vi.stubEnv("OTEL_SEMCONV_STABILITY_OPT_IN", value);
  later(() => [trace.disable(), vi.unstubAllEnvs()]);
  const { address } = await serveEcho({ echo: () => Promise.reject(new RpcError(Status.NOT_FOUND, "no")) });
  await failure(echoClient(address).echo({}));
  await expect.poll(() => exporter.getFinishedSpans().length).toBe(2);
  const [server, client] = exporter.getFinishedSpans().map(({ attributes }) => attributes);
  const place = { "server.address": "127.0.0.1", "server.port": Number(address.split(":")[1]) };
  expect(client).toEqual({ ...shared, ...failed, ...place });
  expect(server).toMatchObject({ ...shared, ...(ENGINE !== "grpc-js" && place) });
  expect(server["error.type"]).toBeUndefined();
});

test("serve exports spans when the OTLP variables are set", async () => {
  const received = [];
  const collector = createServer(async (request, response) => {
    received.push(await json(request));
    response.writeHead(200, { connection: "close" }).end("{}");
  });
  await once(collector.listen(0, "127.0.0.1"), "listening");
  later(() => collector.close());
  const server = await serve([], {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${(collector.address() as any).port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_SERVICE_NAME: "north",
  });
  const traceId = "4bf92f3577b34da6a3ce929d0e0e4736";
  await collect(
    clientsOf(server.address).echo.echoStream([{}], { metadata: { traceparent: `00-${traceId}-00f067aa0ba902b7-01` } }),
  );
  expect((await server.stop("SIGTERM")).code).toBe(0);
  const [{ resource, scopeSpans }] = received[0].resourceSpans;
  expect(resource.attributes).toContainEqual({ key: "service.name", value: { stringValue: "north" } });
  expect(scopeSpans[0].spans).toMatchObject([{ traceId, name: "echo.v1.EchoService/EchoStream" }]);
});
