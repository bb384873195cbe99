import { expect, test } from "vitest";
import { createClient, field, message } from "wirebeat";
import { EchoRequest, EchoServiceDefinition } from "wirebeat/contracts";
import { channelTo, collect, newServer, range } from "../support/toolkit.js";

const serviceOf = (type, responseStream) => ({
  name: "Own",
  fullName: "t.Own",
  methods: {
    run: { name: "Run", requestType: type, responseType: type, requestStream: false, responseStream, options: {} },
  },
});

async function clientOf(service, handlers): Promise<any> {
  const server = newServer({ limits: { maxBusyMs: Infinity } }).add(service, handlers);
  return createClient(service, channelTo(await server.listen("127.0.0.1:0")));
}

test("a codec may write every message to the same buffer", async () => {
  const scratch = Buffer.alloc(100_000);
  const reusing = {
    encode: ({ fill }) => ({ finish: () => scratch.fill(fill) }),
    decode: (bytes) => ({ fill: bytes.every((byte) => byte === bytes[0]) ? bytes[0] : -1 }),
    fromPartial: (init) => init,
  };
  const client = await clientOf(serviceOf(reusing, false), { run: (same) => same });
  const replies = await Promise.all(range(40).map((fill) => client.run({ fill })));
  expect(replies.map(({ fill }) => fill)).toEqual(range(40));
});

const Blob = message("Blob", { message: field.string(1), payload: field.bytes(2) });
const CODECS = {
  "ts-proto": EchoServiceDefinition.methods.echo.requestType,
  "code-first": Blob,
  "another library": { ...EchoRequest, decode: (bytes) => EchoRequest.decode(bytes) },
};

test.each(Object.keys(CODECS))("a small field that is kept does not keep its message alive: %s", async (name) => {
  const kept = [];
  const client = await clientOf(serviceOf(CODECS[name], true), {
    run(request) {
      kept.push(request.payload);
      return [request, ...range(3000).map(() => ({ payload: request.payload }))];
    },
  });
  const payload = Buffer.alloc(16, 5);
  for (const reply of await collect<any>(client.run({ message: "x".repeat(1e6), payload }))) kept.push(reply.payload);
  expect(kept.filter((bytes) => payload.equals(bytes) && bytes.buffer.byteLength <= 8192)).toHaveLength(3002);
});
