import { join } from "node:path";
import { expect, test } from "vitest";
import { serveHttp } from "wirebeat";
import { library } from "../support/library.js";
import { wirebeat } from "../support/processes.js";
import { folderWith } from "../support/protos.js";
import { newServer } from "../support/toolkit.js";
import { userProject } from "../support/typescript.js";

const protoWith = (text: string) => `syntax = "proto3"; import "google/api/annotations.proto"; ${text}`;
const method = (name: string, path: string) =>
  `rpc ${name}(Id) returns (Id) { option (google.api.http).get = "${path}"; }`;

test("it prints the document that a server of the contract serves", async () => {
  const { service, args } = await library();
  const address = await serveHttp(newServer({ validator: false }).add(service, {}), "127.0.0.1:0");
  const [{ stdout }, response] = await Promise.all([
    wirebeat(["openapi", ...args]),
    fetch(`http://${address}/openapi.json`),
  ]);
  expect(JSON.parse(stdout)).toEqual(await response.json());
});

test("it reads a module, with its routes and errors", async () => {
  const cwd = userProject({
    "notes.ts": `import { defineService, field, message, rpc } from "wirebeat";
      const Note = message("Note", { noteId: field.string(1) });
      export const Notes = defineService("notes.v1.Notes", {
        get: rpc.unary(Note, Note, { http: { get: "/notes/{noteId}" }, errors: [message("Gone", {})] }),
      });`,
  });
  const { paths, components } = JSON.parse((await wirebeat(["openapi", "notes.ts"], { cwd })).stdout);
  expect([Object.keys(paths), Object.keys(components.schemas)]).toEqual([
    ["/notes/{noteId}"],
    ["notes.v1.Gone", "notes.v1.Note"],
  ]);
});

test("it leaves out the services of imports, and fails for routes that cannot be served or for no service", async () => {
  const cwd = folderWith({
    "id.proto": protoWith(`message Id { string id = 1; } service Imported { ${method("Get", "/imported")} }`),
    "good.proto": protoWith(`import "id.proto"; service Good { ${method("Get", "/good/{id}")} }`),
    "bad.proto": protoWith(`import "id.proto"; service Bad { ${method("Get", "/bad/{name}")} }`),
    "none.proto": protoWith('import "id.proto";'),
  });
  const [good, bad, none] = await Promise.all(
    ["good", "bad", "none"].map((name) => wirebeat(["openapi", join(cwd, `${name}.proto`)])),
  );
  expect(Object.keys(JSON.parse(good.stdout).paths)).toEqual(["/good/{id}"]);
  expect([bad, none]).toEqual([
    { code: 1, stdout: "", stderr: expect.stringContaining('Bad.Get: GET /bad/{name}: Id has no field "name"') },
    { code: 1, stdout: "", stderr: expect.stringContaining("there is no service in") },
  ]);
});
