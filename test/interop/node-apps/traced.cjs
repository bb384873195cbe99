// Serves and makes every kind of call, and prints the spans that came of them.
const { once } = require("node:events");
const { promisify } = require("node:util");
const { loadSync } = require("@grpc/proto-loader");
const { trace } = require("@opentelemetry/api");
const { kept, provider } = require("./tracing.cjs");

const tracer = trace.getTracer("app");
const work = (name) => tracer.startSpan(name).end();
const failure = () => Object.assign(new Error("no such note"), { code: 5 });

exports.main = async (grpc) => {
  const { Notes } = grpc.loadPackageDefinition(loadSync("notes.proto")).notes;
  const metadataOf = (entries) => grpc.Metadata.fromHttp2Headers(entries);
  const server = new grpc.Server();
  let agent;
  server.addService(Notes.service, {
    get(call, done) {
      [agent] = call.metadata.get("user-agent");
      call.sendMetadata(metadataOf({ shard: "7" }));
      if (call.request.text === "missing") done(failure());
      else if (call.request.text === "nested") client.get({ text: "inner" }, done);
      else done(null, call.request);
    },
    check: (call, done) => done(null, call.request),
    list(call) {
      call.write(call.request);
      if (call.request.text === "missing") call.emit("error", failure());
      else call.end();
    },
    put: (call, done) => call.on("data", () => work("put")).on("end", () => done(null, {})),
    chat: (call) => call.on("data", (note) => call.write(note, () => work("chat"))).on("end", () => call.end()),
  });
  const port = await promisify(server.bindAsync).call(server, "127.0.0.1:0", grpc.ServerCredentials.createInsecure());
  const client = new Notes(`127.0.0.1:${port}`, grpc.credentials.createInsecure());

  const ended = (call) => new Promise((resolve) => call.on("end", resolve).on("error", resolve).resume());
  const steps = {
    unary: (done) => client.get({ text: "a" }, metadataOf({ tenant: "acme" }), done),
    failed: (done) => client.get({ text: "missing" }, done),
    nested: (done) => client.get({ text: "nested" }, done),
    ignored: (done) => client.check({}, done),
    download: (done) => ended(client.list({ text: "a" })).then(done),
    "failed download": (done) => ended(client.list({ text: "missing" })).then(done),
    upload: (done) => client.put(done).end({ text: "a" }),
    async chat(done) {
      const call = client.chat();
      call.write({ text: "a" });
      await once(call, "data");
      done(await ended(call.end()));
    },
  };
  for (const [name, step] of Object.entries(steps))
    await tracer.startActiveSpan(name, (span) => new Promise(step).then(() => span.end()));
  const response = await new Promise((resolve) => client.check({}, () => {}).on("metadata", resolve));
  client.close();
  await promisify(server.tryShutdown).call(server);

  await provider.forceFlush();
  const all = kept.getFinishedSpans();
  const lineOf = (span) => {
    const parent = all.find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId);
    return `${parent ? `${lineOf(parent)} > ` : ""}${span.name}`;
  };
  const spans = all.map((span) => ({
    line: lineOf(span),
    kind: span.kind,
    scope: span.instrumentationScope.name,
    status: span.status,
    attributes: { ...span.attributes, "server.port": span.attributes["server.port"] === port },
  }));
  spans.sort((a, b) => a.line.localeCompare(b.line));
  await provider.shutdown();
  console.log(JSON.stringify({ agent, dated: response.get("date").length > 0, spans }));
};

if (require.main === module) exports.main(require(process.argv[2] ?? "@grpc/grpc-js"));
