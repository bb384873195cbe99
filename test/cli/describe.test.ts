import { join } from "node:path";
import { create, fromBinary, setExtension, toBinary } from "@bufbuild/protobuf";
import { FieldOptionsSchema, FileDescriptorSetSchema, MethodOptionsSchema } from "@bufbuild/protobuf/wkt";
import { expect, test } from "vitest";
import { loadProto, withDescriptors } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import {
  FieldRulesSchema,
  field,
  file_buf_validate_validate,
} from "../../node_modules/@bufbuild/protovalidate/dist/esm/gen/buf/validate/validate_pb.js";
import { encodeFileSet } from "../../src/contract/load/file-set.js";
import { wirebeat } from "../support/processes.js";
import { folderWith, GOOGLE } from "../support/protos.js";
import { newServer } from "../support/toolkit.js";

const METHOD = `rpc GetBook(books.v1.Query) returns (books.v1.Query) {
  option idempotency_level = NO_SIDE_EFFECTS;
  option (google.api.http) = {
    get: "/v1/books/{name}"
    additional_bindings: {
      post: "/v1/books:get"
      body: "*"
    }
  };
}`;
const MESSAGE = `message Query {
  string name = 1 [
    json_name = "title",
    deprecated = true,
    (google.api.field_behavior) = REQUIRED,
    (google.api.field_behavior) = IMMUTABLE
  ];
  string shelf = 2 [(google.api.resource_reference) = {
    type: "books/Shelf"
  }];
  int32 page_size = 3;
}`;

test("describe shows options as they are written, from files and by reflection", async () => {
  const imports = ["annotations", "field_behavior", "resource"].map((name) => `import "google/api/${name}.proto";`);
  const text = `syntax = "proto3"; package books.v1; ${imports.join("")} service Books { ${METHOD} } ${MESSAGE}`;
  const file = join(folderWith({ "books.proto": text }), "books.proto");
  const books = (await loadProto(file, { includeDirs: [GOOGLE] })).service("books.v1.Books");
  const address = await newServer().add(books, {}).listen("127.0.0.1:0");
  const name = "books.v1.Books/GetBook";
  const shown = await Promise.all([
    wirebeat(["describe", address, name]),
    wirebeat(["describe", name, "--proto", file, "--import-path", GOOGLE]),
  ]);
  for (const { stdout } of shown) expect(stdout).toBe(`${name}:\n${METHOD}\n\nbooks.v1.Query:\n${MESSAGE}\n`);
});

test("it shows buf.validate's rules, and by its number an option whose declaration the server lacks", async () => {
  const set = fromBinary(FileDescriptorSetSchema, EchoServiceDefinition.descriptorSet);
  const echo = set.file.find((file) => file.package === "echo.v1");
  const names = set.file.map(({ name }) => name);
  const rules = fromBinary(FileDescriptorSetSchema, encodeFileSet(file_buf_validate_validate)).file;
  set.file.unshift(...rules.filter(({ name }) => !names.includes(name)));
  echo.dependency.push("buf/validate/validate.proto");
  const [request] = echo.messageType.find(({ name }) => name === "EchoRequest").field;
  request.options = create(FieldOptionsSchema);
  setExtension(request.options, field, create(FieldRulesSchema, { type: { case: "string", value: { minLen: 2n } } }));
  echo.service[0].method[0].options = fromBinary(MethodOptionsSchema, Uint8Array.of(0xc0, 0xb2, 0x04, 7));
  const described = withDescriptors(EchoServiceDefinition, toBinary(FileDescriptorSetSchema, set));
  const address = await newServer().add(described, {}).listen("127.0.0.1:0");
  const { stdout } = await wirebeat(["describe", address, "echo.v1.EchoService/Echo"]);
  expect(stdout.replace(/\s+/g, " ")).toContain("= 1 [(buf.validate.field) = { string: { min_len: 2 } }];");
  expect(stdout).toContain("option (9000) = 7;");
});
