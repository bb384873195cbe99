import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import * as grpc from "@grpc/grpc-js";
import { describe, expect, test } from "vitest";
import { Server as Ours } from "../../src/compat/grpc-js/server.js";
import { gate, plateau, recordingLogger } from "../support/toolkit.js";
import { clientOf, echo, get, metadataOf, outcome, sending, serveNotes } from "./server-support.js";

const { status } = grpc;

describe.each([
  ["grpc-js", (options?) => new grpc.Server(options)],
  ["wirebeat/grpc-js", (options?) => new Ours(options, { logger: recordingLogger() })],
])("calls on %s", (_name, newServer) => {
  const serve = (handlers, options?, clientOptions?) => serveNotes(newServer(options), handlers, clientOptions);

  test("a unary handler sees the call, and sends headers and trailers", async () => {
    let seen: any;
    const { client, address } = await serve({
      get(call, done) {
        const [peer, host, path, deadline] = [call.getPeer(), call.getHost(), call.getPath(), call.getDeadline()];
        seen = { peer, host, path, deadline, auth: call.getAuthContext(), metadata: call.metadata };
        call.sendMetadata(metadataOf({ early: "1" }));
        setImmediate(done, null, call.request, metadataOf({ "late-bin": Buffer.from([0, 255]) }));
      },
    });
    const sent = metadataOf({ tag: "a", "key-bin": Buffer.from([1]) });
    sent.add("tag", "b");
    sent.add("key-bin", Buffer.from([2]));
    const deadline = Date.now() + 20_000;
    const result = await get(client, "hi", sent, { deadline });
    expect(result).toMatchObject({ code: status.OK, details: "OK", texts: ["hi"] });
    expect([result.header.get("early"), result.metadata.get("late-bin")]).toEqual([["1"], [Buffer.from([0, 255])]]);
    expect(seen).toMatchObject({ host: address, path: "/notes.Notes/Get", peer: expect.stringMatching(/^127.*:\d+$/) });
    expect([seen.auth, Math.abs(seen.deadline - deadline) < 2000]).toEqual([{}, true]);
    expect(seen.metadata).toBeInstanceOf(grpc.Metadata);
    expect(seen.metadata.toJSON()).toEqual({
      tag: ["a, b"],
      "key-bin": [Buffer.from([1]), Buffer.from([2])],
      "user-agent": [expect.stringContaining("grpc-node-js")],
    });
  });

  test("errors keep their code, text and metadata, however long", async () => {
    const long = "é% ".repeat(2000).trim();
    const metadata = metadataOf({ why: "x".repeat(33_000), "grpc-status-details-bin": Buffer.alloc(6000, 1) });
    const ways = {
      coded: (_call, done) => done({ code: status.NOT_FOUND, details: "none" }),
      plain: (_call, done) => done(new Error("secret")),
      long: (_call, done) => done({ code: status.ABORTED, message: long }),
      large: (_call, done) => done({ code: status.ABORTED, metadata }),
      odd: (_call, done) => done({ code: "ENOENT", message: "no file", details: "unused" }),
      emitted: (call) => call.emit("error", { code: status.ABORTED, details: "emitted" }),
      thrown() {
        throw new Error("secret");
      },
    };
    const { client } = await serve({ Get: (call, done) => ways[call.request.text](call, done) });
    const results = await Promise.all(Object.keys(ways).map((way) => get(client, way)));
    expect(results.map(({ code, details, header }) => [code, details, header])).toEqual([
      [status.NOT_FOUND, "none", undefined],
      [status.UNKNOWN, "secret", undefined],
      [status.ABORTED, long, undefined],
      [status.ABORTED, "Unknown Error", undefined],
      [status.UNKNOWN, "no file", undefined],
      [status.ABORTED, "emitted", undefined],
      [status.UNKNOWN, "Unknown error", undefined],
    ]);
    expect(results[3].metadata.toJSON()).toMatchObject(metadata.toJSON());
  });

  test("each kind of stream carries its messages, and ends with trailers or an error", async () => {
    const { client } = await serve({
      list(call) {
        for (const text of ["a", "b"]) call.write({ text });
        if (call.request.text) call.emit("error", { code: status.DATA_LOSS, details: "lost" });
        else call.end(metadataOf({ count: "2" }));
      },
      async put(call, done) {
        let text = "";
        for await (const note of call) text += note.text;
        done(null, { text });
      },
      chat: (call) => call.pipe(call),
    });
    const listed = await outcome(() => client.List({}));
    expect([listed.texts, listed.details, listed.metadata.get("count")]).toEqual([["a", "b"], "OK", ["2"]]);
    expect(await outcome(() => client.List({ text: "!" }))).toMatchObject({ code: status.DATA_LOSS, details: "lost" });
    expect((await outcome((done) => sending(client.Put(done), "a", "b"))).texts).toEqual(["ab"]);
    expect((await outcome(() => sending(client.Chat(), "a", "b", "c"))).texts).toEqual(["a", "b", "c"]);
    expect(await outcome(() => sending(client.Chat()))).toMatchObject({ code: status.OK, header: undefined });
  });

  test("a stream's first message comes after the promises that its handler began with", async () => {
    const { client } = await serve({
      async put(call, done) {
        let ready = false;
        call.once("data", () => done(null, { text: String(ready) }));
        for (let step = 0; step < 100; step++) await null;
        ready = true;
      },
    });
    expect((await outcome((done) => sending(client.Put(done), "a", "b"))).texts).toEqual(["true"]);
  });

  test("a slow reader holds the writer back, in both directions", async () => {
    const text = "x".repeat(32_000);
    const counts = { down: 0, up: 0 };
    async function flood(stream, way: string) {
      while (counts[way]++ < 600) if (!stream.write({ text })) await once(stream, "drain");
      stream.end();
    }
    const upload = gate<any>();
    const { client } = await serve({
      list: (call) => void flood(call, "down"),
      put: (call, done) => upload.open(call.on("end", () => done(null, { text: "all" }))),
    });
    const download = client.List({});
    // Until its first read, grpc-js's client takes whatever comes.
    download.read(0);
    const uploaded = outcome((done) => {
      const call = client.Put(done);
      void flood(call, "up");
      return call;
    });
    await expect.poll(() => counts.down > 0 && counts.up > 0).toBe(true);
    expect(await plateau(() => counts.down)).toBeLessThan(500);
    expect(await plateau(() => counts.up)).toBeLessThan(500);
    (await upload.opened).resume();
    expect([(await outcome(() => download)).texts.length, (await uploaded).texts]).toEqual([600, ["all"]]);
  });

  test("`cancelled` fires after success, a cancellation and a deadline", async () => {
    const events = [];
    const watch = (call, name: string) => call.on("cancelled", () => events.push(`${name} ${call.cancelled}`));
    const { client } = await serve({
      get(call, done) {
        watch(call, call.request.text);
        if (call.request.text === "done") echo(call, done);
      },
      chat(call) {
        watch(call, "chat").on("data", (note) => call.write(note));
        for (const event of ["end", "close"]) call.on(event, () => events.push(event));
      },
    });
    await get(client, "done");
    expect((await get(client, "late", { deadline: Date.now() + 300 })).code).toBe(status.DEADLINE_EXCEEDED);
    await expect.poll(() => events).toEqual(["done true", "late true"]);
    const chat = client.Chat().on("error", () => {});
    chat.write({ text: "a" });
    await once(chat, "data");
    chat.cancel();
    await expect.poll(() => events.slice(2)).toEqual(["end", "chat true", "close"]);
  });

  test("a store that a handler enters stays with its call", async () => {
    const user = new AsyncLocalStorage<string>();
    const { client } = await serve({
      get(call, done) {
        if (call.request.text) user.enterWith(call.request.text);
        done(null, { text: user.getStore() });
      },
    });
    for (const name of ["ann", "", "bob", ""]) expect((await get(client, name)).texts).toEqual([name]);
  });

  test("a handler that answers in the middle of its loop still leaves the loop", async () => {
    const left = gate<string>();
    const { client } = await serve({
      async put(call, done) {
        try {
          for await (const note of call) done(null, note);
          left.open("ended");
        } catch (error) {
          left.open(error.code);
        }
      },
    });
    expect((await outcome((done) => sending(client.Put(done), "a"))).texts).toEqual(["a"]);
    expect(await left.opened).toBe("ended");
  });

  test("as a parent, a call passes on its deadline and its cancellation", async () => {
    const child = gate<any>();
    const inner = await serve({ get: child.open });
    const { client } = await serve({ get: (call, done) => inner.client.Get({}, { parent: call }, done) });
    const call = client.Get({}, { deadline: Date.now() + 20_000 }, () => {});
    const seen = await child.opened;
    expect(seen.getDeadline()).toBeLessThan(Date.now() + 21_000);
    call.cancel();
    await expect.poll(() => seen.cancelled).toBe(true);
  });

  test("what is missing or removed is UNIMPLEMENTED, and services can be added while it serves", async () => {
    const { client, server, service } = await serve({});
    const missing = "The server does not implement the method";
    expect(await get(client)).toMatchObject({ code: status.UNIMPLEMENTED, details: `${missing} Get` });
    expect((await outcome(() => client.List({}))).code).toBe(status.UNIMPLEMENTED);
    expect(() => server.addService(service, {})).toThrow("Method handler for /notes.Notes/Get already provided.");
    server.removeService(service);
    expect((await get(client)).details).toBe(`${missing} /notes.Notes/Get`);
    const { path, responseSerialize, requestDeserialize } = service.Get;
    expect(server.register(path, echo, responseSerialize, requestDeserialize, "unary")).toBe(true);
    expect((await get(client, "back")).texts).toEqual(["back"]);
    expect([server.unregister(path), server.unregister(path)]).toEqual([true, false]);
  });

  test("messages are limited in size, and -1 lifts the limit", async () => {
    const large = "x".repeat(5_000_000);
    const free = { "grpc.max_receive_message_length": -1, "grpc.max_send_message_length": -1 };
    expect(await get((await serve({ get: echo })).client, large)).toMatchObject({
      code: status.RESOURCE_EXHAUSTED,
      details: expect.stringMatching(/^Received message larger than max \(.*4194304\)/),
    });
    expect((await get((await serve({ get: echo }, free, free)).client, large)).texts[0].length).toBe(large.length);
    const { client } = await serve({ get: echo }, { "grpc.max_send_message_length": 4 });
    expect((await get(client, "12345")).details).toBe("Sent message larger than max (12 vs. 4)");
  });

  test("compressed requests are understood", async () => {
    const gzip = { "grpc.default_compression_algorithm": grpc.compressionAlgorithms.gzip };
    const { client } = await serve({ get: echo }, gzip, gzip);
    expect((await get(client, "z".repeat(9000))).texts).toEqual(["z".repeat(9000)]);
  });

  test("generated classes are served, and what they cannot read or write is INTERNAL", async () => {
    class Note {
      constructor(readonly text: string) {}
      serializeBinary = () => new TextEncoder().encode(this.text);
    }
    function serialize(note: unknown) {
      if (!(note instanceof Note)) throw new Error("Expected argument of type notes.Note");
      return Buffer.from(note.serializeBinary());
    }
    function deserialize(bytes: Buffer) {
      if (String(bytes) === "junk") throw new Error("junk");
      return new Note(String(bytes));
    }
    const Get = {
      path: "/classes.Notes/Get",
      requestStream: false,
      responseStream: false,
      requestType: Note,
      responseType: Note,
      requestSerialize: serialize,
      requestDeserialize: deserialize,
      responseSerialize: serialize,
      responseDeserialize: deserialize,
    };
    const { server, address } = await serve({});
    server.addService({ Get }, { Get: ({ request }, done) => done(null, request.text === "none" ? null : request) });
    const client = clientOf({ Get }, address);
    const ask = (text: string) => outcome((done) => client.Get(new Note(text), done));
    expect(await Promise.all(["hi", "junk", "none"].map(ask))).toMatchObject([
      { texts: ["hi"] },
      { code: status.INTERNAL, details: "Error deserializing request" },
      { code: status.INTERNAL, details: "Error serializing response" },
    ]);
  });

  test("interceptors see each step in order, and may change, delay or refuse it", async () => {
    const steps = [];
    const tracing =
      (name: string): grpc.ServerInterceptor =>
      (method, call) => {
        const step = (what: string, go: () => void) => {
          steps.push(`${name} ${what}`);
          go();
        };
        return new grpc.ServerInterceptingCall(call, {
          start: (next) =>
            next({
              onReceiveMetadata(metadata, pass) {
                if (metadata.get("deny").length > 0) call.sendStatus({ code: status.UNAUTHENTICATED, details: name });
                else step(method.path, () => setImmediate(pass, metadata));
              },
              onReceiveMessage: ({ text }, pass) => step("in", () => pass({ text: text + name })),
              onReceiveHalfClose: (pass) => step("end", pass),
              onCancel: () => step("over", () => {}),
            }),
          sendMetadata: (metadata, pass) => step("header", () => pass(metadata)),
          sendMessage: ({ text }, pass) => step("out", () => pass({ text: text + name })),
          sendStatus: (sent, pass) => step("status", () => pass({ ...sent, details: sent.details + name })),
        });
      };
    const { client } = await serve({ get: echo }, { interceptors: [tracing("A"), tracing("B")] });
    expect(await get(client)).toMatchObject({ texts: ["ABBA"], details: "OKBA" });
    await expect
      .poll(() => steps.join())
      .toBe(
        "A /notes.Notes/Get,B /notes.Notes/Get,A in,B in,A end,B end,B header,A header,B out,A out,B status,A status,A over,B over",
      );
    expect(await get(client, "", metadataOf({ deny: "1" }))).toMatchObject({ code: 16, details: "A" });
  });

  test("a call's load report goes out in its trailers", async () => {
    const recording = (call, done) => {
      call.getMetricsRecorder().recordNamedMetric("rows", 3);
      echo(call, done);
    };
    const { client } = await serve({ get: recording }, { "grpc.server_call_metric_recording": 1 });
    expect(String((await get(client)).metadata.get("endpoint-load-metrics-bin")[0])).toContain("rows");
  });

  test("max_concurrent_streams holds further calls back", async () => {
    const waiting = [];
    const hold = (call, done) => (call.request.text ? waiting.push(done) : done(null, {}));
    const { client } = await serve({ get: hold }, { "grpc.max_concurrent_streams": 2 });
    await get(client);
    const calls = Promise.all(["a", "b", "c"].map((text) => get(client, text)));
    await expect.poll(() => waiting.length).toBe(2);
    expect(await plateau(() => waiting.length)).toBe(2);
    for (const done of waiting.splice(0)) done(null, {});
    await expect.poll(() => waiting.length).toBe(1);
    waiting[0](null, {});
    expect((await calls).map(({ code }) => code)).toEqual([0, 0, 0]);
  });
});
