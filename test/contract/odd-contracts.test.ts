import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadSync } from "@grpc/proto-loader";
import { expect, test } from "vitest";
import { createClient, loadProto, Status, serveHttp } from "wirebeat";
import { channelTo, failure, newServer, tempDir } from "../support/toolkit.js";

/** Returns the path of the first. */
function saved(files: Record<string, string>, syntax = "proto3") {
  const dir = tempDir();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), `syntax = "${syntax}"; ${text}`);
  return join(dir, Object.keys(files)[0]);
}

const ECHO = "service S { rpc Echo(M) returns (M); }";
const serviceIn = async (files, name = "S") => (await loadProto(saved(files))).service(name);
const echoing = (service) => newServer({ engine: "socket" }).add(service, { echo: (same) => same });

async function overJson(server, service): Promise<any> {
  const policies = { "S/Echo": { serializer: "json" } };
  return createClient(service, channelTo(await server.listen("127.0.0.1:0"), { engine: "socket", policies }));
}

async function post(server, body: string) {
  const url = `http://${await serveHttp(server, "127.0.0.1:0")}/S/Echo`;
  return (await fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body })).json();
}

test("a service keeps its own fields when a later one imports an older copy of its file", async () => {
  const service = await serviceIn({ "s.proto": `message M { int32 age = 1; } ${ECHO}` });
  const files = {
    "b.proto": 'import "s.proto"; service B { rpc Get(M) returns (M); }',
    "s.proto": `message M {} ${ECHO}`,
  };
  const server = echoing(service).add(await serviceIn(files, "B"), {});
  expect(await (await overJson(server, service)).echo({ age: 5 })).toEqual({ age: 5 });
  expect(await post(server, '{"age":5}')).toEqual({ age: 5 });
});

test("in JSON a large number stays exact in an int64, and stays a number in a Struct", async () => {
  const service = await serviceIn({
    "s.proto": `import "google/protobuf/struct.proto"; import "google/protobuf/any.proto"; ${ECHO}
      message M {
        int64 id = 1; google.protobuf.Struct free_form = 2; repeated M more = 3;
        map<string, google.protobuf.Value> values = 4; repeated google.protobuf.Any held = 5;
      }`,
  });
  const message = (id) => `"id":${id},"freeForm":{"n":${1e17},"s":"${1e17}"},"values":{"a":${1e17}}`;
  const body = (id) =>
    `{${message(id)},"more":[{${message(id)}}],"held":[{"@type":"a/M",${message(id)}},
    {"@type":"a/google.protobuf.Value","value":${1e17}}]}`.replaceAll("a/", "type.googleapis.com/");
  expect(await post(echoing(service), body("9007199254740993"))).toEqual(JSON.parse(body('"9007199254740993"')));
});

test("proto-loader's proto2 defaults do not replace a zero that JSON gives", async () => {
  const path = saved({ "s.proto": `message M { optional int32 tries = 1 [default = 3]; } ${ECHO}` }, "proto2");
  const service = loadSync(path, { defaults: true }).S;
  expect(await (await overJson(echoing(service), service)).echo({ tries: 0 })).toEqual({ tries: 0 });
});

test("a validator is refused for a contract whose rules proto-loader has dropped", () => {
  const service: any = loadSync(saved({ "s.proto": `message M {} ${ECHO}` })).S;
  expect(() => newServer({ validator: { validate: () => ({ kind: "valid" }) } }).add(service, {})).toThrow("loadProto");
});

test("methods may have the names that objects and promises use", async () => {
  const methods = ["ValueOf", "Constructor", "Then"].map((name) => `rpc ${name}(M) returns (M);`).join(" ");
  const service = await serviceIn({ "s.proto": `message M { int32 n = 1; } service S { ${methods} }` });
  class Handlers {
    Then = () => ({ n: 1 });
  }
  const address = await newServer()
    .add(service, new Handlers() as never)
    .listen("127.0.0.1:0");
  const client: any = await Promise.resolve(createClient(service, channelTo(address)));
  for (const key of ["valueOf", "constructor"])
    expect((await failure(client[key]({}))).code).toBe(Status.UNIMPLEMENTED);
  expect(await client.Then({})).toEqual({ n: 1 });
});
