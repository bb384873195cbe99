// The files of googleapis that REST routes use, so that a contract can import them without having them.

import { create, type MessageInitShape } from "@bufbuild/protobuf";
import {
  type FieldDescriptorProtoSchema,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
  FieldDescriptorProto_Label as Label,
} from "@bufbuild/protobuf/wkt";
import { builtInFile } from "../load/file-set.js";
import { camelCase } from "../names.js";
import { ProtoType } from "../proto-type.js";
import { ADDITIONAL_BINDINGS, CUSTOM, HTTP_EXTENSION, RULE_NUMBERS } from "./annotation.js";
import { STANDARD_METHODS } from "./http-rule.js";

type FileInit = Exclude<MessageInitShape<typeof FileDescriptorProtoSchema>, { $typeName: string }>;
type FieldInit = Exclude<MessageInitShape<typeof FieldDescriptorProtoSchema>, { $typeName: string }>;

export const ANNOTATIONS_FILE = "google/api/annotations.proto";
export const HTTP_BODY_FILE = "google/api/httpbody.proto";
const HTTP_FILE = "google/api/http.proto";

function field(name: string, number: number, type: ProtoType | string = ProtoType.STRING): FieldInit {
  const typed =
    typeof type === "string" ? { type: ProtoType.MESSAGE as number, typeName: `.google.${type}` } : { type };
  return { name, number, jsonName: camelCase(name), label: Label.OPTIONAL, ...typed } as FieldInit;
}

function repeated(name: string, number: number, type: string): FieldInit {
  return { ...field(name, number, type), label: Label.REPEATED };
}

/** Functions, so that importing this does not load protobuf-es. */
const FILES = new Map<string, () => FileInit>([
  [
    HTTP_FILE,
    () => ({
      messageType: [
        {
          name: "Http",
          field: [repeated("rules", 1, "api.HttpRule"), field("fully_decode_reserved_expansion", 2, ProtoType.BOOL)],
        },
        {
          name: "HttpRule",
          oneofDecl: [{ name: "pattern" }],
          field: [
            field("selector", 1),
            ...STANDARD_METHODS.map((name) => ({ ...field(name, RULE_NUMBERS[name]), oneofIndex: 0 })),
            { ...field("custom", CUSTOM, "api.CustomHttpPattern"), oneofIndex: 0 },
            field("body", RULE_NUMBERS.body),
            field("response_body", RULE_NUMBERS.responseBody),
            repeated("additional_bindings", ADDITIONAL_BINDINGS, "api.HttpRule"),
          ],
        },
        { name: "CustomHttpPattern", field: [field("kind", 1), field("path", 2)] },
      ],
    }),
  ],
  [
    ANNOTATIONS_FILE,
    () => ({
      dependency: [HTTP_FILE, "google/protobuf/descriptor.proto"],
      extension: [{ ...field("http", HTTP_EXTENSION, "api.HttpRule"), extendee: ".google.protobuf.MethodOptions" }],
    }),
  ],
  [
    HTTP_BODY_FILE,
    () => ({
      dependency: ["google/protobuf/any.proto"],
      messageType: [
        {
          name: "HttpBody",
          field: [
            field("content_type", 1),
            field("data", 2, ProtoType.BYTES),
            repeated("extensions", 3, "protobuf.Any"),
          ],
        },
      ],
    }),
  ],
]);

const made = new Map<string, FileDescriptorProto>();

export function isGoogleApiFile(name: string): boolean {
  return FILES.has(name);
}

/** One of those files, or of protobuf's own. It is shared, and must not be changed. */
export function suppliedFile(name: string): FileDescriptorProto | undefined {
  const init = FILES.get(name);
  if (!init) return builtInFile(name);
  const file =
    made.get(name) ?? create(FileDescriptorProtoSchema, { name, package: "google.api", syntax: "proto3", ...init() });
  made.set(name, file);
  return file;
}

/** A supplied file, after all that it imports. */
export function withImports(name: string): FileDescriptorProto[] {
  const file = suppliedFile(name);
  return file ? [...file.dependency.flatMap(withImports), file] : [];
}
