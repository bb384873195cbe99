import { request } from "node:http";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { defineService, field, HttpBody, message, RpcError, rpc, Status, serveHttp } from "wirebeat";
import { send } from "../support/rest.js";
import { collect, gate, newServer } from "../support/toolkit.js";
import { serveLibrary } from "./library.js";

test("the path wins over the query and the body", async () => {
  const { got } = await serveLibrary();
  expect((await got("GET /v1/books/a?name=b")).name).toBe("a");
  expect(await got("PUT /v1/books/a?pageCount=9", { name: "b", page_count: 3 })).toMatchObject({
    name: "a",
    pageCount: 3n,
  });
  expect((await got("PATCH /v1/books/a?book.name=c&book.line_1=x", { name: "b" })).book).toMatchObject({
    name: "a",
    line1: "",
  });
  expect(await got("GET /v1/authors/ann/years/-7/GENRE_CRIME?author.name=bo&author.birthYear=3&year=x")).toMatchObject({
    author: { name: "ann", birthYear: 3 },
    year: -7,
    genre: "CRIME",
  });
});

test("a colon starts a verb only where a route has that verb", async () => {
  const { ask, seen } = await serveLibrary();
  for (const name of ["user:123", "a:peek", "user:1:peek", "a%3Apeek", ":peek"]) await ask(`GET /v1/books/${name}`);
  expect(seen.map(({ method, request }) => `${method} ${request.name}`)).toEqual([
    "getBook user:123",
    "peekBook a",
    "peekBook user:1",
    "getBook a:peek",
    "getBook :peek",
  ]);
});

test("an escaped slash is decoded in one segment and kept in several, and nothing is decoded twice", async () => {
  const { got } = await serveLibrary();
  for (const [path, name] of [
    ["books/tea%2Fgreen", "tea/green"],
    ["books/a+b%2520%C3%A9", "a+b%20é"],
    ["shelves/1/books/tea%2Fgreen%20x", "shelves/1/books/tea%2Fgreen x"],
    ["files/a/tea%2fgreen/%3F", "a/tea%2fgreen/?"],
    ["files", ""],
  ])
    expect((await got(`GET /v1/${path}`)).name).toBe(name);
});

test("the query fills fields of every kind, by either name", async () => {
  const { got } = await serveLibrary();
  const query = [
    "q=Hello+World%2B&max_pages=18446744073709551615&score=-1.5e3&inPrint=false&pageToken=-_8&genre=5&weight=-Infinity",
    "tags=a,b&tags=&genres=GENRE_POETRY&genres=5&labels[a.b]=1&labels%5B__proto__%5D=2&flags[-3]=T",
    "author.mentor.mentor.birth_year=1900&author.name=n&author.known=name&since=2024-02-29T01:00:00.5%2B01:00",
    "within=1h0.5s&readMask=line_1,author.name&limit=0&extra=%7B%22a%22:[null]%7D&branch=-4&$alt=json&unknown.x=1&&",
  ];
  const request = await got(`GET /v1/books/a?${query.join("&")}`);
  expect(request).toMatchObject({
    q: "Hello World+",
    maxPages: 2n ** 64n - 1n,
    score: -1500,
    weight: -Infinity,
    inPrint: false,
    genre: "CRIME",
    tags: ["a,b", ""],
    genres: ["POETRY", "CRIME"],
    flags: new Map([[-3, true]]),
    author: { name: "n", known: ["name"], mentor: { mentor: { birthYear: 1900 } } },
    since: { seconds: 1709164800n, nanos: 5e8 },
    within: { seconds: 3600n, nanos: 5e8 },
    readMask: ["line_1", "author.name"],
    limit: 0n,
    extra: { a: [null] },
    place: { $case: "branch", value: -4n },
  });
  expect([...request.pageToken]).toEqual([0xfb, 0xff]);
  expect([request.labels["a.b"], Object.getPrototypeOf({})[0]]).toEqual(["1", undefined]);
});

test("what a field cannot hold is a 400 that names it, and no handler runs", async () => {
  const { ask, seen } = await serveLibrary();
  for (const [query, problem] of [
    ["since=null", /since|Timestamp/],
    ["year=1.5", /year must be a whole number, not "1.5"/],
    ["year=", /year/],
    ["year=2147483648", /year/],
    ["maxPages=-1", /max_?pages/i],
    ["score=1e999", /score/],
    ['extra={"a":1e999}', /extra must be JSON/],
    ["in_print=yes", /in_print must be true or false/],
    ["genre=7", /genre must be a value of library.v1.Genre/],
    ["page_token=a+b", /page_token must be base64/],
    ["within=5", /within must be a duration/],
    ["max_pages=1&maxPages=2", /max_pages twice/],
    ["labels=x", /labels\[key\]=value/],
    ["flags[1]=1&flags[01]=0", /a key of flags twice/],
    ["q[a]=1", /q is not a map/],
    ["author=x", /author holds library.v1.Author/],
    ["editors.name=x", /inside editors/],
    ["city=a&branch=1", /oneof|place/],
    ["q=%E9", /not percent-encoded UTF-8/],
    [`author${".mentor".repeat(40)}.name=x`, /over 32 deep/],
    ["tags=a&".repeat(1001), /over 1000 parameters/],
  ] as const) {
    const { status, json } = await ask(`GET /v1/books/a?${query}`);
    expect([query, status, json.code, json.message]).toEqual([query, 400, 3, expect.stringMatching(problem)]);
  }
  for (const body of ["{", "[]", '{"pageCount":"x"}', "{} {}"])
    expect((await ask("POST /v1/books", body)).status).toBe(400);
  expect((await ask("PATCH /v1/books/a", '{}, "dryRun": true')).status).toBe(400);
  expect((await ask("GET /v1/books/%zz")).status).toBe(400);
  expect(seen).toEqual([]);
});

test("a caller who may not call learns nothing of its mistakes", async () => {
  const refuse = () => Promise.reject(new RpcError(Status.UNAUTHENTICATED, "who?"));
  const { ask } = await serveLibrary({}, { interceptors: [refuse] });
  expect((await ask("GET /v1/books/a?year=x")).status).toBe(401);
});

test("a PATCH without a mask gets that of its body, which stops at maps, lists and Structs", async () => {
  const { got, ask } = await serveLibrary();
  for (const [body, mask] of [
    [{ labels: { k: "v" } }, ["labels"]],
    [{ tags: [], extra: { a: { b: 1 } }, printedAt: "2020-01-01T00:00:00Z" }, ["extra", "printed_at", "tags"]],
    [
      { line1: "x", author: { birthYear: 0, mentor: {} }, pageCount: null },
      ["author.birth_year", "author.mentor", "line_1", "page_count"],
    ],
    [{}, []],
  ])
    expect((await got("PATCH /v1/books/a", body)).updateMask).toEqual(mask);
  expect(await got("PATCH /v1/books/a?updateMask=*&dry_run=1", { tags: ["x"] })).toMatchObject({
    book: { name: "a", tags: ["x"] },
    updateMask: ["*"],
    dryRun: true,
  });
  expect((await ask("PATCH /v1/books/a", { tgas: ["x"] })).status).toBe(400);
});

test("a body may be one field, compressed, absent, or hold fields of a newer contract", async () => {
  const { got } = await serveLibrary();
  expect(await got("REPORT /v1/books/a/tags?genre=1", ["x", "y"])).toMatchObject({
    name: "a",
    tags: ["x", "y"],
    genre: "POETRY",
  });
  expect((await got("POST /v1/books", gzipSync('{"name":"z"}'), { "content-encoding": "gzip" })).name).toBe("z");
  expect((await got("POST /v1/books")).name).toBe("");
  expect((await got("POST /v1/books", { name: "n", newer: 1 })).name).toBe("n");
});

test("a stream of requests is a line of JSON for each", async () => {
  const { ask } = await serveLibrary();
  expect((await ask("POST /v1/books:add", '{"name":"a"}\r\n\n{"name":"b"}')).json).toEqual({ tags: ["a", "b"] });
  expect((await ask("POST /v1/books:add", "")).json).toEqual({});
  expect((await ask("POST /v1/books:add", '{"name":"a"}\n{')).status).toBe(400);
  expect((await ask("POST /v1/books:add", "{}", { "content-encoding": "gzip" })).status).toBe(400);
});

test("a stream of requests is read as it comes, each within the limit, and is not whole if it is broken off", async () => {
  const [first, ending] = [gate<string>(), gate<RpcError>()];
  async function addBooks(books, call) {
    const names = [];
    if (call.metadata.has("torn")) call.onEnd(ending.open);
    for await (const { name } of books) first.open(names.push(name) && name);
    return { pageCount: BigInt(names.length) };
  }
  const { ask, address } = await serveLibrary({ addBooks }, { limits: { maxMessageBytes: 1000 } });
  const upload = request(`http://${address}/v1/books:add`, { method: "POST", agent: false, headers: { torn: "1" } });
  for (const part of ['{"na', 'me":"a"}', "\n{"]) upload.write(part);
  expect(await first.opened).toBe("a");
  upload.on("error", () => {}).destroy();
  expect((await ending.opened).code).toBe(Status.CANCELLED);
  const line = (length) => `${JSON.stringify({ name: "x".repeat(length) })}\n`;
  expect((await ask("POST /v1/books:add", line(900).repeat(200))).json).toEqual({ pageCount: "200" });
  for (const length of [1100, 9000]) expect((await ask("POST /v1/books:add", line(length))).status).toBe(429);
});

test("a stream of HttpBody takes a body of any size in pieces", async () => {
  const Part = message("Part", { name: field.string(1), file: field.message(2, HttpBody) });
  const put = rpc.clientStream(Part, Part, { http: { put: "/files/{name}", body: "file", responseBody: "name" } });
  const server = newServer({ limits: { maxMessageBytes: 1000 } }).add(defineService("files.v1.Files", { put }), {
    async put(parts) {
      const all = await collect(parts);
      return { name: `${all.at(-1).name} ${Buffer.concat(all.map(({ file }) => file.data))}` };
    },
  });
  const address = await serveHttp(server, "127.0.0.1:0");
  for (const body of ["", "0123456\n".repeat(400)])
    expect((await send(address, "PUT /files/a", body)).json).toBe(`a ${body}`);
});

test("the limit on a message holds for JSON, for raw bytes and for what the URL says", async () => {
  const { ask, seen } = await serveLibrary({}, { limits: { maxMessageBytes: 1000 } });
  expect((await ask("POST /v1/books", { name: "x".repeat(1100) })).status).toBe(429);
  expect((await ask("PATCH /v1/books/a", { line1: "x".repeat(1100) })).status).toBe(429);
  expect((await ask("PUT /v1/books/a/cover", Buffer.alloc(1001))).status).toBe(429);
  const half = "x".repeat(600);
  expect((await ask(`GET /v1/books/${half}?q=${half}`)).status).toBe(429);
  expect((await ask(`PUT /v1/books/${half}`, { line1: half })).status).toBe(429);
  expect((await ask(`PUT /v1/books/${half}/cover?caption=${half}`, "a")).status).toBe(429);
  expect(seen).toEqual([]);
  expect((await ask(`GET /v1/books/${half}?unknown=${half}`)).status).toBe(200);
});

test("short requests that each repeat a long URL let the event loop turn", async () => {
  let [inTurn, most] = [0, 0];
  const { server, ask } = await serveLibrary();
  const Note = message("Note", { name: field.string(1) });
  const Notes = defineService("notes.v1.Notes", {
    add: rpc.clientStream(Note, Note, { http: { post: "/notes/{name}", body: "*" } }),
  });
  server.add(Notes, {
    async add(notes) {
      let count = 0;
      for await (const _ of notes) {
        if (inTurn === 0) setImmediate(() => (inTurn = 0));
        most = Math.max(most, ++inTurn);
        count++;
      }
      return { name: String(count) };
    },
  });
  expect((await ask(`POST /notes/${"x".repeat(10_000)}`, "{}\n".repeat(1000))).json).toEqual({ name: "1000" });
  expect(most).toBeLessThan(100);
});

test("a body of unknown length is read under the greatest limit, for which no buffer has room", async () => {
  const { got } = await serveLibrary({}, { limits: { maxMessageBytes: 2 ** 31 - 1 } });
  const name = "x".repeat(1_000_000);
  expect((await got("POST /v1/books", { name }, { "transfer-encoding": "chunked" })).name).toBe(name);
});
