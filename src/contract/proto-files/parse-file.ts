import { create } from "@bufbuild/protobuf";
import {
  Edition,
  FileOptionsSchema,
  type MethodDescriptorProto,
  MethodDescriptorProtoSchema,
  MethodOptionsSchema,
  type ServiceDescriptorProto,
  ServiceDescriptorProtoSchema,
  ServiceOptionsSchema,
} from "@bufbuild/protobuf/wkt";
import { type Draft, OPENING } from "./draft.js";
import { parseExtend, parseType } from "./parse-types.js";
import { Statements } from "./statements.js";
import { fail, tokenize } from "./tokens.js";

const EDITIONS = new Map([
  ["2023", Edition.EDITION_2023],
  ["2024", Edition.EDITION_2024],
  ["2026", Edition.EDITION_2026],
]);

/** Parses the text of one .proto file. `path` is for errors. */
export function parseFile(path: string, source: string): Draft {
  const input = new Statements(tokenize(path, source));
  const { proto } = input.draft;
  const scope = { messages: proto.messageType, enums: proto.enumType, extensions: proto.extension };
  parseSyntax(input);
  while (input.peek().kind !== "end") {
    if (input.take(";") || input.option(proto, FileOptionsSchema) || parseType(input, scope)) continue;
    if (input.take("import")) parseImport(input);
    else if (input.take("package")) parsePackage(input);
    else if (input.take("service")) proto.service.push(parseService(input));
    else if (input.take("extend")) parseExtend(input, scope);
    else input.unexpected("message, enum, service, extend, import, package or option");
  }
  return input.draft;
}

function parseSyntax(input: Statements): void {
  const { proto } = input.draft;
  const first = input.peek();
  if (!input.take("syntax") && !input.take("edition")) return;
  input.expect("=");
  const value = input.string(`the ${first.text}`);
  if (first.text === "edition") {
    proto.syntax = "editions";
    proto.edition = EDITIONS.get(value) ?? fail(first, `the edition must be "2023", "2024" or "2026", not "${value}"`);
  } else if (value === "proto3") proto.syntax = value;
  else if (value !== "proto2") fail(first, `the syntax must be "proto2" or "proto3", not "${value}"`);
  input.expect(";");
  input.mark(OPENING, first);
}

function parseImport(input: Statements): void {
  const { proto, imports } = input.draft;
  const at = input.previous;
  const modifier = ["public", "weak", "option"].find((word) => input.take(word));
  if (modifier === "option" && proto.edition < Edition.EDITION_2024) fail(at, '"import option" needs edition 2024');
  const path = input.string("a file's name");
  if (imports.some((each) => each.path === path)) fail(at, `${path} is imported twice`);
  imports.push({ path, modifier, at });
  input.expect(";");
}

function parsePackage(input: Statements): void {
  const { proto } = input.draft;
  const first = input.previous;
  if (proto.package) fail(first, "a file has only one package");
  if (input.peek().kind !== "word") input.unexpected("the package's name");
  proto.package = input.name("the package's name");
  input.expect(";");
  input.mark(proto, first);
}

function parseService(input: Statements): ServiceDescriptorProto {
  const first = input.previous;
  const service = create(ServiceDescriptorProtoSchema, { name: input.word("the service's name") });
  input.body(service, ServiceOptionsSchema, first, () => service.method.push(parseMethod(input)));
  return service;
}

function parseMethod(input: Statements): MethodDescriptorProto {
  const first = input.peek();
  input.expect("rpc");
  const method = create(MethodDescriptorProtoSchema, { name: input.word("the method's name") });
  input.expect("(");
  if (input.take("stream")) method.clientStreaming = true;
  method.inputType = input.name("the request's type");
  for (const text of [")", "returns", "("]) input.expect(text);
  if (input.take("stream")) method.serverStreaming = true;
  method.outputType = input.name("the response's type");
  input.expect(")");
  if (input.peek().text !== "{") {
    input.expect(";");
    return input.mark(method, first);
  }
  method.options = create(MethodOptionsSchema);
  input.body(method, MethodOptionsSchema, first, () => input.unexpected('option or "}"'));
  return method;
}
