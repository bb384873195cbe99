import { join } from "node:path";
import { expect, test } from "vitest";
import {
  auth,
  clientCertificate,
  defineService,
  fetchHandler,
  field,
  jwt,
  loadProto,
  message,
  RpcError,
  rpc,
  Status,
  serveHttp,
} from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { ServerReflectionDefinition } from "../../gen/grpc/reflection/v1/reflection.js";
import { portablePattern } from "../../src/contract/openapi/patterns.js";
import { library } from "../support/library.js";
import { folderWith } from "../support/protos.js";
import { SECRET, tokenFor } from "../support/security.js";
import { newServer } from "../support/toolkit.js";

const Note = message("Note", { id: field.string(1), text: field.string(2) });
const Full = message("Full", { limit: field.int32(1) });
const Notes = defineService("notes.v1.Notes", {
  get: rpc.unary(Note, Note, { http: { get: "/notes/{id}" } }),
  put: rpc.unary(Note, Note, { http: { put: "/notes/{id}", body: "*" }, errors: [Full] }),
  list: rpc.unary(Note, Note),
  drop: rpc.unary(Note, Note),
});

async function served(server, options?) {
  const url = `http://${await serveHttp(server, "127.0.0.1:0", options)}`;
  const ask = (token?: string) =>
    fetch(`${url}/openapi.json`, { headers: token ? { authorization: `Bearer ${token}` } : {} });
  return { url, ask, read: async (token?: string): Promise<any> => (await ask(token)).json() };
}

const documentOf = async (server) => (await served(server)).read();

function operationsOf({ paths }): Record<string, any> {
  return Object.fromEntries(
    Object.entries<object>(paths).flatMap(([path, item]) =>
      Object.entries(item).map(([verb, each]) => [
        each.operationId?.split(".").at(-1),
        { ...each, at: `${verb} ${path}` },
      ]),
    ),
  );
}

const placesOf = (document) => Object.entries(operationsOf(document)).map(([id, { at }]) => `${id} ${at}`);
const jsonOf = ({ content }) => content["application/json"].schema;
const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` });

test("every binding is an operation, and a unary method without one has its Connect path", async () => {
  const document = await documentOf(newServer({ validator: false }).add((await library()).service, {}));
  expect(placesOf(document).sort()).toEqual([
    "CreateBook post /v1/shelves/{shelvesId}/books",
    "DeleteBook delete /v1/shelves/{shelvesId}/books/{booksId}",
    "GetBook get /v1/shelves/{shelvesId}/books/{booksId}",
    "GetBook-2 get /v1/books/{name}",
    "GetBook-3 get /v1/books/{name}/pages",
    "GetBook-4 get /v1/books/{name}/added",
    "GetBook-5 get /v1/books/{name}/sequel",
    "ImportBooks post /v1/books:import",
    "LendBook post /v1/shelves/{shelvesId}/books/{booksId}:lend",
    "Mirror post /library.v1.Library/Mirror",
    "PutCover put /v1/covers/{path}",
    "Search get /v1/floors/{floor}/books",
    "UpdateBook patch /v1/shelves/{shelvesId}/books/{booksId}",
    "WatchBooks get /v1/books/{name}:watch",
  ]);

  const { GetBook, CreateBook, UpdateBook, DeleteBook, LendBook, Search, WatchBooks } = operationsOf(document);
  const { schemas } = document.components;
  expect([GetBook.description, GetBook.deprecated, DeleteBook.deprecated]).toEqual([
    "Finds one book.",
    undefined,
    true,
  ]);
  expect(Search.parameters.map(({ name }) => name).join(" ")).toBe(
    "floor genres counts since within lent pages.atLeast pages.ratio",
  );
  expect(Object.keys(WatchBooks.responses[200].content)).toEqual(["application/x-ndjson", "text/event-stream"]);
  expect(schemas["library.v1.Genre"].description).toBe("- `POETRY`: In verse.");

  // Rules and REQUIRED hold for requests only, and not for what the path gives or a mask leaves out.
  const book = schemas["library.v1.Book"];
  expect([book.required, book.properties.title.maxLength]).toEqual([undefined, undefined]);
  expect(book.properties).toMatchObject({ addedAt: { readOnly: true }, isbn: { deprecated: true } });
  expect(jsonOf(CreateBook.requestBody)).toEqual(ref("library.v1.Book-Input"));
  expect(schemas["library.v1.Book-Input"]).toMatchObject({
    required: ["title"],
    properties: { title: { maxLength: 40 } },
  });
  expect(CreateBook.parameters[1]).toEqual({
    name: "bookId",
    in: "query",
    required: true,
    schema: { type: "string", minLength: 2 },
  });
  const { required, properties } = jsonOf(UpdateBook.requestBody);
  expect([required, properties.name, properties.title.maxLength]).toEqual([undefined, undefined, 40]);
  expect(jsonOf(LendBook.requestBody).required).toEqual(["days"]);
});

test("routes that OpenAPI would take for one path share it, and each is shown where a request reaches it", async () => {
  const route = (http) => rpc.unary(Note, Note, { http });
  const Files = defineService("files.v1.Files", {
    one: route({ get: "/f/{id}" }),
    many: route({ get: "/f/{text=**}" }),
    list: route({ get: "/d/*/**/{id}" }),
    hidden: route({ get: "/d/{id=*/**}", additionalBindings: [{ get: "/v2/{id=*/x}" }] }),
    erase: route({ delete: "/f/{text}" }),
    other: route({ custom: { kind: "*", path: "/f/{id}" }, body: "*" }),
    report: route({ custom: { kind: "REPORT", path: "/f/{id}" } }),
  });
  const server = newServer().add(Files, { many: (note) => note });
  const { url, read } = await served(server);
  const document = await read();
  const { "x-oai-additionalOperations": more, ...item } = document.paths["/f/{id}"];
  expect(placesOf({ paths: { ...document.paths, "/f/{id}": { ...item, ...more } } }).sort()).toEqual([
    "Erase delete /f/{id}",
    "Hidden-2 get /v2/{segment}/x",
    "List get /d/{dId}/{segment}/{id}",
    "Many get /f/{text}/{text2}",
    "One get /f/{id}",
    "Other-patch patch /f/{id}",
    "Other-post post /f/{id}",
    "Other-put put /f/{id}",
    "Report REPORT /f/{id}",
  ]);
  expect(item.delete.parameters[0]).toMatchObject({ name: "id", in: "path", description: "It fills `text`." });
  expect(await (await fetch(`${url}/f/a/b`)).json()).toEqual({ text: "a/b" });
});

test("names and comments stay text", async () => {
  const text = `syntax = "proto3";
    service constructor { rpc toString(__proto__) returns (__proto__); }
    // "}], \${x} </script>
    message __proto__ { string a = 1 [json_name = "__proto__"]; __proto__ b = 2 [json_name = "$ref"]; }`;
  const protos = await loadProto(join(folderWith({ "odd.proto": text }), "odd.proto"));
  const { components, paths } = await documentOf(newServer().add(protos.service("constructor"), {}));
  const [, schema] = Object.entries<any>(components.schemas).find(([name]) => name === "__proto__");
  expect([Object.keys(paths), Object.keys(schema.properties)]).toEqual([
    ["/constructor/toString"],
    ["__proto__", "$ref"],
  ]);
  expect(schema.description).toMatch(/^"\}\], \$\{x\} <\/script>$/);
});

test("fields that would share a JSON name are shown under the names that are written", async () => {
  const text = `syntax = "proto2"; service Old { rpc Get(Twins) returns (Twins); }
    message Twins { required int32 foo_bar = 1; optional int32 fooBar = 2; }`;
  const protos = await loadProto(join(folderWith({ "old.proto": text }), "old.proto"));
  const { url, read } = await served(newServer().add(protos.service("Old"), { get: (twins) => twins }));
  const { properties, required } = (await read()).components.schemas.Twins;
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: '{"foo_bar":1,"fooBar":2}' };
  const written = await (await fetch(`${url}/Old/Get`, request)).json();
  expect([Object.keys(properties), required]).toEqual([Object.keys(written), ["foo_bar"]]);
});

test("inside an app, its paths are under the app's prefix", async () => {
  const handle = fetchHandler(newServer().add(Notes, { get: (note) => note }), { prefix: "/api" });
  const at = "http://localhost/api/openapi.json";
  const { servers }: any = await (await handle(new Request(at))).json();
  const response = await handle(new Request(`${new URL(servers[0].url, at)}notes/a`));
  expect(await response.json()).toEqual({ id: "a" });
});

test("a method's declared errors are among the details of its status", async () => {
  const put = () => Promise.reject(new RpcError(Status.RESOURCE_EXHAUSTED, "full").withDetail(Full, { limit: 3 }));
  const { url, read } = await served(newServer().add(Notes, { put }));
  const { Get, Put } = operationsOf(await read());
  const [typed, fields] = jsonOf(Put.responses.default).properties.details.items.anyOf[0].allOf;
  const { details }: any = await (await fetch(`${url}/notes/a`, { method: "PUT" })).json();
  expect(details).toEqual([{ "@type": typed.properties["@type"].const, limit: 3 }]);
  expect([fields, jsonOf(Get.responses.default)]).toEqual([ref("notes.v1.Full"), ref("google.rpc.Status-Error")]);
});

test("it follows add, and its options", async () => {
  const server = newServer();
  const { read } = await served(server);
  expect((await read()).paths).toEqual({});
  server.add(Notes, {}, { methods: { get: { http: false }, list: { http: { get: "/notes" } } } });
  expect(placesOf(await read())).toEqual([
    "Get post /notes.v1.Notes/Get",
    "Put put /notes/{id}",
    "List get /notes",
    "Drop post /notes.v1.Notes/Drop",
  ]);
});

test("it does not depend on the order in which services were added", async () => {
  const [one, other] = await Promise.all([
    documentOf(newServer().add(Notes, {}).add(EchoServiceDefinition, {})),
    documentOf(newServer().add(EchoServiceDefinition, {}).add(Notes, {})),
  ]);
  expect([one.tags.length, JSON.stringify(one)]).toEqual([2, JSON.stringify(other)]);
});

const guard = (rules, providers = [jwt({ secret: SECRET })]) => auth({ providers, rules });

test("each operation shows what every guard in front of it asks", async () => {
  const outer = guard({
    "notes.v1.Notes/get": "public",
    "notes.v1.Notes/Put": ["a", "b"],
    "notes.v1.Notes/List": ["a"],
  });
  const inner = guard({ "notes.v1.Notes": ["ops"] }, [clientCertificate()]);
  const server = newServer({ interceptors: [outer] }).add(Notes, {}, { methods: { list: { interceptors: [inner] } } });
  const document = await (await served(server)).read(await tokenFor());
  const { Get, Put, List, Drop } = operationsOf(document);
  expect([Get.security, Put.security, List.security]).toEqual([
    [],
    [{ bearer: ["a"] }, { bearer: ["b"] }],
    [{ bearer: ["a"], certificate: ["ops"] }],
  ]);
  expect([Get, Put].map(({ responses }) => Object.keys(responses).join())).toEqual([
    "200,default",
    "200,401,403,default",
  ]);
  expect([Drop.security, Drop.description]).toEqual([
    [{ bearer: [] }],
    "It is open to nobody, since no rule allows it.",
  ]);
  expect(document.components.securitySchemes).toEqual({
    bearer: { type: "http", scheme: "bearer" },
    certificate: { type: "mutualTLS" },
  });
});

const REFLECTION = ServerReflectionDefinition.fullName;

test.each([
  [{}, [401, 200, 200]],
  [{ [REFLECTION]: "public" }, [200, 200, 200]],
  [{ [REFLECTION]: ["dev"] }, [401, 403, 200]],
  [{ [`${REFLECTION}/serverReflectionInfo`]: ["dev"] }, [401, 403, 200]],
])("it is under reflection's rule, even once it is built: %j", async (rules, statuses) => {
  const { ask } = await served(newServer({ interceptors: [guard(rules)] }).add(Notes, {}));
  const tokens = [undefined, await tokenFor(), await tokenFor({ roles: ["dev"] })];
  await (await ask(tokens[2])).text();
  const responses = await Promise.all(tokens.map(ask));
  const shown = await Promise.all(responses.map(async (each) => (await each.text()).includes("notes.v1")));
  expect([responses.map(({ status }) => status), shown]).toEqual([statuses, statuses.map((each) => each === 200)]);
});

test("it is absent without the built-in reflection, or without calls, and closed to other sites", async () => {
  const own = newServer().add(ServerReflectionDefinition, {}, { interceptors: [guard({})] });
  const ports = [served(newServer({ reflection: false })), served(own), served(newServer(), { calls: false })];
  for (const { ask } of await Promise.all(ports)) expect((await ask()).status).toBe(404);
  const { url } = await served(newServer());
  expect((await fetch(`${url}/openapi.json`, { headers: { origin: "https://other.example" } })).status).toBe(403);
});

test.each([
  ["^[a-z\\-_]+\\@x\\.(?:y|z){1,2}$", "^[a-z\\-_]+@x\\.(?:y|z){1,2}$"],
  ["\\A.[.\\s]\\z", "^[^\\n][.\\t\\n\\f\\r ]$"],
  ...["(?i)a", "(?P<n>a)", "[[:alpha:]]", "\\pL", "[]a]", "\\Qa\\E", "a{", "\\x{41}", "[\\S]"].map((each) => [
    each,
    undefined,
  ]),
])("the pattern %s becomes %s", (re2, pattern) => {
  expect(portablePattern(re2)).toBe(pattern);
});
