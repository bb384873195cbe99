import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { END_STREAM } from "../support/frames.js";
import { answer, GRPC, headerFrames, scriptedServer } from "../support/scripted-server.js";
import { echoClient, failure } from "../support/toolkit.js";
import { callKind, workClient } from "../support/work.js";

const options = { engine: "socket", compression: "gzip", healthService: false };
const large = { pad: new Uint8Array(1000) };
const listing = (list?: string) => (list ? { "grpc-accept-encoding": list } : {});
const unimplemented = (id: number, list?: string) =>
  headerFrames(
    id,
    { ...GRPC, ...listing(list), "grpc-status": "12", "grpc-message": "cannot decompress the encoding gzip" },
    END_STREAM,
  );

async function serving(reply: (id: number, encoding: string | undefined, index: number) => Buffer) {
  const { address, calls } = await scriptedServer(({ id, index, headers, body, send }) =>
    body.then(() => send(reply(id, headers["grpc-encoding"], index))),
  );
  return { address, encodings: () => calls.map(({ headers }) => headers["grpc-encoding"] ?? "none") };
}

const lackingGzip = (list?: string) => serving((id, encoding) => (encoding ? unimplemented(id, list) : answer(id)));

test.each(["one", "down"] as const)("a request that the server could not read goes again: %s", async (kind) => {
  const { address, encodings } = await lackingGzip("identity");
  await callKind(workClient(address, options), kind, large);
  expect(encodings()).toEqual(["gzip", "none"]);
});

test.each([
  ["the server gives no list", undefined, "one", large],
  ["the request was too small to compress", "identity", "one", {}],
  ["a stream's handler needs no request to start", "identity", "up", large],
] as const)("an unsafe call is not repeated, and the next goes uncompressed, if %s", async (_, list, kind, request) => {
  const { address, encodings } = await lackingGzip(list);
  const work = workClient(address, options);
  expect((await failure(callKind(work, kind, request))).code).toBe(Status.UNIMPLEMENTED);
  await callKind(work, kind, request);
  expect(encodings()).toEqual(["gzip", "none"]);
});

test("a call that is safe to repeat needs no proof, and gets one more try", async () => {
  const lacking = await lackingGzip();
  await echoClient(lacking.address, options).echo({});
  const absent = await serving((id) => unimplemented(id));
  expect((await failure(echoClient(absent.address, options).echo({}))).code).toBe(Status.UNIMPLEMENTED);
  expect([...lacking.encodings(), ...absent.encodings()]).toEqual(["gzip", "none", "gzip", "none"]);
});

test.each([
  ["has listed it", "gzip", undefined, "gzip"],
  ["has taken it", undefined, undefined, "gzip"],
  ["lists it now", undefined, "identity, gzip", "gzip"],
  ["had listed it, and may be passing on another's list", "gzip", "identity", "none"],
])("UNIMPLEMENTED is the handler's answer from a server that %s", async (_, earlier, now, next) => {
  const { address, encodings } = await serving((id, _, index) =>
    index === 1 ? unimplemented(id, now) : answer(id, undefined, listing(earlier)),
  );
  const work = workClient(address, options);
  await work.one(large);
  expect((await failure(work.one(large))).code).toBe(Status.UNIMPLEMENTED);
  await work.one(large);
  expect(encodings()).toEqual(["gzip", "gzip", next]);
});
