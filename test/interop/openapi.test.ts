import { symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { createValidator } from "@bufbuild/protovalidate";
import { expect, test } from "vitest";
import { auth, defineService, field, jwt, message, RpcError, rpc, Status } from "wirebeat";
import { LIBRARY_HANDLERS, library } from "../support/library.js";
import { startTestNode } from "../support/node.js";
import { CLI, run, succeeding } from "../support/processes.js";
import { folderWith, GOOGLE } from "../support/protos.js";
import { SECRET, tokenFor } from "../support/security.js";
import { newServer } from "../support/toolkit.js";
import { typeErrors, userProject } from "../support/typescript.js";

const python = (name: string) => resolve(".tools/openapi/bin", name);
const MODULES = resolve(".tools/openapi-node/node_modules");

const Fine = message("Fine", { member: field.string(1), cents: field.int64(2) });
const Unpaid = message("Unpaid", { cents: field.int64(1) });
const Fines = defineService("fines.v1.Fines", {
  pay: rpc.unary(Fine, Fine, { http: { post: "/v1/members/{member}:pay", body: "*" }, errors: [Unpaid] }),
  waive: rpc.unary(Fine, Fine, { http: { delete: "/v1/members/{member}/fines" } }),
});

function pay(fine) {
  if (fine.cents >= 100n) return fine;
  throw new RpcError(Status.FAILED_PRECONDITION, "too little").withDetail(Unpaid, { cents: 100n });
}

async function serveLibrary() {
  const rules = {
    "library.v1.Library": "public",
    "fines.v1.Fines": "authenticated",
    "fines.v1.Fines/Waive": ["admin"],
  } as const;
  const server = newServer({
    validator: createValidator(),
    interceptors: [auth({ providers: [jwt({ secret: SECRET })], rules })],
  });
  server.add((await library()).service, LIBRARY_HANDLERS).add(Fines, { pay });
  const url = `http://${await server.listen("127.0.0.1:0", { http: true })}`;
  const authorization = `Bearer ${await tokenFor()}`;
  const document = await (await fetch(`${url}/openapi.json`, { headers: { authorization } })).text();
  return { url, authorization, document };
}

/** Between them they have `**` before other segments, HttpBody, streams, and paths that differ only in their variables. */
const GOOGLE_APIS = ["pubsub/v1/pubsub", "firestore/v1/firestore", "longrunning/operations"];

test("openapi-spec-validator accepts served documents, and that of some of Google's APIs", async () => {
  const files = GOOGLE_APIS.map((name) => join(GOOGLE, `google/${name}.proto`));
  const google = await succeeding(process.execPath, [CLI, "openapi", ...files, "--import-path", GOOGLE]);
  const { document } = await serveLibrary();
  const broken = document.replace('"name":"shelvesId"', '"name":"shelf"');
  const { node } = await startTestNode();
  const shipped = await (await fetch(`http://${node.httpAddress}/openapi.json`)).text();
  const documents = { served: document, shipped, google, broken };
  const { stdout } = await run(python("openapi-spec-validator"), Object.keys(documents), {
    cwd: folderWith(documents),
  });
  expect(stdout).toMatch(/^served: OK\nshipped: OK\ngoogle: OK\nbroken: Validation Error: .*shelvesId/);
  expect(Object.keys(JSON.parse(google).paths).length).toBeGreaterThan(30);
});

const CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance";

function schemathesis({ url, authorization }, document: string, ...flags: string[]) {
  const cwd = folderWith({ "openapi.json": document });
  const fixed = ["--checks", CHECKS, "--seed", "1", "--generation-database", "none", "--no-color", "--no-shrink"];
  const target = ["openapi.json", "--url", url, "--header", `authorization: ${authorization}`];
  const leniency = ["--suppress-health-check", "all", "--warnings", "off"];
  const args = ["run", ...target, ...fixed, ...leniency, "--phases", "fuzzing", ...flags];
  const env = {
    SCHEMATHESIS_HOOKS: resolve("test/interop/python/schemathesis_hooks.py"),
    PYTHONDONTWRITEBYTECODE: "1",
  };
  return run(python("schemathesis"), args, { cwd, env });
}

test("schemathesis finds no response that breaks it, and does find one that breaks a false document", async () => {
  const served = await serveLibrary();
  const examples = process.env.FUZZ_RUNS ?? "10";
  const { code, stdout, stderr } = await schemathesis(served, served.document, "--max-examples", examples);
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toMatch(/Selected: 16\/16\s+Tested: 16/);

  // It reports one failure for each keyword of an operation, so the events get a keyword of their own.
  const finite = served.document.replaceAll('"NaN",', "").replace(/(?<=event-stream":\{"schema":\{")oneOf/, "anyOf");
  const few = [
    "--include-operation-id-regex",
    "(GetBook-2|WatchBooks)$",
    "--max-examples",
    "4",
    "--continue-on-failure",
  ];
  const refuted = await schemathesis(served, finite, ...few);
  expect(refuted.code).toBe(1);
  for (const start of ['`{"name":', '`{"result":', "`data: "]) expect(refuted.stdout).toContain(start);
});

const CALLER = `import createClient from "openapi-fetch";
  import type { paths } from "./api.js";

  const [baseUrl, authorization] = process.argv.slice(2);
  const api = createClient<paths>({ baseUrl, headers: { authorization } });
  const BOOK = "/v1/shelves/{shelvesId}/books/{booksId}";
  const path = { shelvesId: "top", booksId: "a b:c" };
  const shelf = { path: { shelvesId: "top" }, query: { bookId: "emma" } };

  const got = await api.GET(BOOK, { params: { path } });
  const pages: string | undefined = got.data?.pages;
  const made = await api.POST("/v1/shelves/{shelvesId}/books", { params: shelf, body: { title: "Emma", genre: "CRIME" } });
  const changed = await api.PATCH(BOOK, { params: { path }, body: { euros: 2 } });
  const lent = await api.POST(\`\${BOOK}:lend\`, { params: { path }, body: { days: 3 } });
  const found = await api.GET("/v1/floors/{floor}/books", {
    params: { path: { floor: 2 }, query: { genres: ["POETRY", "CRIME"], counts: { a: "1" }, "pages.atLeast": "9" } },
  });
  const mirrored = await api.POST("/library.v1.Library/Mirror", { body: { words: "", real: "NaN", fields: { a: [1] } } });
  const paid = await api.POST("/v1/members/{member}:pay", { params: { path: { member: "ann" } }, body: { cents: "5" } });
  const code: number | undefined = paid.error?.code;
  const answers = [made, changed, lent, found, mirrored].map(({ data }) => data);
  console.log(JSON.stringify([got.data?.name, pages, ...answers, code, paid.error?.details]));

  export function mistakes() {
    // @ts-expect-error: a title is REQUIRED
    api.POST("/v1/shelves/{shelvesId}/books", { params: shelf, body: {} });
    // @ts-expect-error: there is no such genre
    api.PATCH(BOOK, { params: { path }, body: { genre: "EPIC" } });
    // @ts-expect-error: a part of the name is missing
    api.GET(BOOK, { params: { path: { shelvesId: "top" } } });
    // @ts-expect-error: an int64 is text
    got.data?.pages?.toFixed();
  }`;

test("a client from openapi-typescript makes calls that the compiler checks", async () => {
  const { url, authorization, document } = await serveLibrary();
  const cwd = userProject({ "openapi.json": document });
  symlinkSync(join(MODULES, "openapi-fetch"), join(cwd, "node_modules/openapi-fetch"));
  await succeeding(join(MODULES, ".bin/openapi-typescript"), ["openapi.json", "--output", "api.d.ts"], { cwd });
  writeFileSync(join(cwd, "caller.ts"), CALLER);
  expect(await typeErrors(cwd, { noEmit: false })).toBe("");

  const name = "shelves/top/books/a b:c";
  expect(JSON.parse(await succeeding(process.execPath, ["caller.js", url, authorization], { cwd }))).toEqual([
    name,
    String(2n ** 60n),
    { name: "shelves/top/books/emma", title: "Emma", genre: "CRIME" },
    { name, euros: 2, labels: { changed: "euros" } },
    { name, days: 3 },
    { floor: 2, genres: ["POETRY", "CRIME"], counts: { a: "1" }, pages: { atLeast: "9" } },
    { words: "", real: "NaN", fields: { a: [1] } },
    Status.FAILED_PRECONDITION,
    [{ "@type": "type.googleapis.com/fines.v1.Unpaid", cents: "100" }],
  ]);
});
