import { createServer, METHODS } from "node:http";
import { Duplex } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Fault } from "../../src/wire/http1/head.js";
import { RequestReader } from "../../src/wire/http1/request-reader.js";

// For a longer run: FUZZ_RUNS=200000 FUZZ_SEED=1 npx vitest run --project unit test/http/http1-fuzz
const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 1500), seed: Number(process.env.FUZZ_SEED ?? 22) };
const TIMEOUT_MS = Math.max(RUNS.numRuns * 20, 60_000);
const STRICT = { maxHeadBytes: 400, maxFields: 8, forgiving: false };

/** The whole requests that we find. As from a socket, each piece is overwritten once it has been read. */
function ours(text: string, cuts: number[] = [], dialect = STRICT) {
  const reader = new RequestReader(dialect);
  const ends = [...cuts.map((cut) => cut % (text.length + 1)).sort((a, b) => a - b), text.length];
  const requests = [];
  let current: any;
  for (const [index, end] of ends.entries()) {
    const piece = Buffer.from(text.slice(ends[index - 1] ?? 0, end), "latin1");
    reader.add(piece, piece.length);
    for (;;) {
      const next: any = current ? reader.body() : reader.head();
      if (next instanceof Fault) return { requests, fault: next.status };
      if (next === undefined || next === "wait") break;
      if (!current) {
        current = { head: next, body: "" };
      } else if (next === "end") {
        const { method, path, fields, keepAlive } = current.head;
        requests.push({ method, path, fields: fields.map(({ name, value }) => [name, value]), body: current.body });
        if (!keepAlive) return { requests };
        current = undefined;
      } else {
        current.body += next.toString("latin1");
      }
    }
    reader.keep();
    piece.fill("\n");
  }
  return { requests };
}

/** The whole requests that llhttp finds, and its error if it stops at one. */
async function theirs(text: string) {
  const found = [];
  let error: string | undefined;
  const server = createServer((request) => found.push(request));
  server.on("clientError", (cause: any) => {
    error ??= cause.code;
  });
  const socket = new Duplex({ read() {}, write: (_chunk, _, done) => done() });
  server.emit("connection", socket);
  socket.push(Buffer.from(text, "latin1"));
  await nextTurn();
  const requests = found
    .filter(({ complete }) => complete)
    .map((request) => ({
      method: request.method,
      path: request.url.replace(/^https?:\/\/[^/?]*\/?/i, "/").replace(/\?.*/, ""),
      fields: request.rawHeaders.flatMap((name, at, all) => (at % 2 ? [] : [[name.toLowerCase(), all[at + 1]]])),
      body: request.read()?.toString("latin1") ?? "",
    }));
  socket.destroy();
  return { requests, error };
}

const one = fc.constantFrom;
const aBody = one("", "a", "0\r\n\r\n", "GET /inner HTTP/1.1\r\nHost: a\r\n\r\n", "\r\n", "\xff\0".repeat(9));
const aChunk = fc
  .tuple(aBody.filter(Boolean), one("", "", "00"), one("", "", ";a", ";a=b;c", ';a="\\";"'))
  .map(([data, zeros, extension]) => `${zeros}${data.length.toString(16)}${extension}\r\n${data}\r\n`);
const aFraming = fc.oneof(
  fc.constant("\r\n"),
  aBody.map((body) => `Content-Length: ${body.length}\r\n\r\n${body}`),
  fc
    .tuple(one("chunked", "CHUNKED"), fc.array(aChunk, { maxLength: 3 }), one("", "A: b\r\n"))
    .map(([name, chunks, trailer]) => `transfer-encoding:${name}\r\n\r\n${chunks.join("")}0\r\n${trailer}\r\n`),
);
const aRequest = fc
  .tuple(
    one("", "", "\r\n"),
    one("GET /", "POST /a/b?c=d", "PUT http://a:1/b", "DELETE /%2F", "HEAD /a", "OPTIONS *"),
    fc.array(one("A: b", "a:", "X-Y:\t\xe9 z ", "Connection: keep-alive", "Content-Lengths: 3"), { maxLength: 2 }),
    aFraming,
  )
  .map(([blank, line, fields, rest]) => [`${blank}${line} HTTP/1.1`, "Host: a", ...fields, rest].join("\r\n"));
const someRequests = fc.array(aRequest, { minLength: 1, maxLength: 3 });
const someCuts = fc.array(fc.nat(600), { maxLength: 12 });

const aLine = one(
  ...["0", "1", "5", "05", "+5", "5, 5", "5\t", "\t5", "18446744073709551621"].map((n) => `Content-Length: ${n}\r\n`),
  ...["chunked", "chunked\t", "\tchunked", "chunked,", "x, chunked", "\xa0chunked"].map(
    (c) => `Transfer-Encoding: ${c}\r\n`,
  ),
  ...["Connection: close\r\n", "Proxy-Connection: close\r\n", " a\r\n", "0\r\n", "\r\n", `A: ${"a".repeat(330)}\r\n`],
);
const aByte = fc.oneof(
  one("", ...'\r\n\t :;,"=0159af-\0\v\f\x7f\x85\xa0'),
  fc.nat(255).map((code) => String.fromCharCode(code)),
);
/** Each puts a line at a line's start, or changes the bytes anywhere or just before a line's end. */
const anEdit = fc
  .tuple(fc.nat(9999), fc.nat(2), fc.nat(2), aLine, aByte)
  .map(([place, kind, removed, line, byte]) => (text: string) => {
    const start = text.indexOf("\n", place % text.length) + 1;
    const at = [start, place % text.length, Math.max(start - 2, 0)][kind];
    return text.slice(0, at) + (kind === 0 ? line : byte) + text.slice(at + (kind === 0 ? 0 : removed));
  });
const aDamagedStream = fc
  .tuple(someRequests, fc.array(anEdit, { minLength: 1, maxLength: 3 }))
  .map(([requests, edits]) => edits.reduce((text, edit) => edit(text), requests.join("")));

test(
  "well-formed requests are cut as llhttp cuts them, however their bytes are split",
  async () => {
    const property = fc.asyncProperty(someRequests, someCuts, async (requests, cuts) => {
      const found = ours(requests.join(""), cuts);
      expect(found.requests).toHaveLength(requests.length);
      expect(found).toEqual(await theirs(requests.join("")));
    });
    await fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns / 5 });
  },
  TIMEOUT_MS,
);

test(
  "of damaged requests, we accept none that llhttp cuts in another way",
  async () => {
    const faults = new Set();
    const property = fc.asyncProperty(aDamagedStream, someCuts, async (text, cuts) => {
      const { requests, fault } = ours(text, cuts);
      const other = await theirs(text);
      const shared = Math.min(requests.length, other.requests.length);
      faults.add(fault);
      expect(requests.slice(0, shared)).toEqual(other.requests.slice(0, shared));
      if (requests.length > shared) expect(excuse(requests, shared, other.error, text)).toBe(true);
    });
    await fc.assert(property, RUNS);
    expect([...faults]).toEqual(expect.arrayContaining([undefined, 400, 431]));
  },
  TIMEOUT_MS,
);

/** Whether llhttp ended the connection over something that RFC 9112 allows. Then it reads no other request either. */
function excuse(requests, index: number, error: string | undefined, text: string): boolean {
  if (!METHODS.includes(requests[index].method)) return error !== undefined;
  if (error === "HPE_INVALID_URL") return /^[\r\n]*\S+ http/im.test(text);
  if (error === "HPE_CLOSED_CONNECTION") return /connection:[^\n]*close/i.test(text);
  return error !== undefined && /(content-length|transfer-encoding):[ \t]*\w+ *\t/i.test(text);
}

test.each([false, true])(
  "what is found in damaged requests does not depend on how they are split (forgiving: %s)",
  (forgiving) => {
    const dialect = { ...STRICT, forgiving };
    const property = fc.property(aDamagedStream, someCuts, (text, cuts) => {
      const whole = ours(text, [], dialect);
      expect([ours(text, cuts, dialect), ours(text, [...Array(text.length).keys()], dialect)]).toEqual([whole, whole]);
    });
    fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns / 5 });
  },
  TIMEOUT_MS,
);
