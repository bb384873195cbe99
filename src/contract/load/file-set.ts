import { create, createFileRegistry, type DescFile, type FileRegistry, fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  type FileDescriptorProto,
  FileDescriptorSetSchema,
  file_google_protobuf_any,
  file_google_protobuf_api,
  file_google_protobuf_compiler_plugin,
  file_google_protobuf_cpp_features,
  file_google_protobuf_descriptor,
  file_google_protobuf_duration,
  file_google_protobuf_empty,
  file_google_protobuf_field_mask,
  file_google_protobuf_go_features,
  file_google_protobuf_java_features,
  file_google_protobuf_source_context,
  file_google_protobuf_struct,
  file_google_protobuf_timestamp,
  file_google_protobuf_type,
  file_google_protobuf_wrappers,
} from "@bufbuild/protobuf/wkt";
import { camelCase } from "../names.js";

type Lookup = (name: string) => FileDescriptorProto | undefined;

/** A function, so that importing this does not load protobuf-es. */
function builtInFiles(): FileDescriptorProto[] {
  return [
    file_google_protobuf_any,
    file_google_protobuf_api,
    file_google_protobuf_compiler_plugin,
    file_google_protobuf_cpp_features,
    file_google_protobuf_descriptor,
    file_google_protobuf_duration,
    file_google_protobuf_empty,
    file_google_protobuf_field_mask,
    file_google_protobuf_go_features,
    file_google_protobuf_java_features,
    file_google_protobuf_source_context,
    file_google_protobuf_struct,
    file_google_protobuf_timestamp,
    file_google_protobuf_type,
    file_google_protobuf_wrappers,
  ].map(({ proto }) => proto);
}

let builtInByName: Map<string, FileDescriptorProto> | undefined;

/** One of the files that come with protobuf itself. It is shared, and must not be changed. */
export function builtInFile(name: string): FileDescriptorProto | undefined {
  builtInByName ??= new Map(builtInFiles().map((file) => [file.name, file]));
  return builtInByName.get(name);
}

export function decodeFileSet(bytes: Uint8Array): FileDescriptorProto[] {
  try {
    // A copy, since options are views of the bytes that they were read from.
    return fromBinary(FileDescriptorSetSchema, new Uint8Array(bytes)).file;
  } catch (cause) {
    throw new Error("it is not a serialized FileDescriptorSet", { cause });
  }
}

/** A FileDescriptorSet of a file and all that it imports, with the imports first. */
export function encodeFileSet(file: DescFile): Uint8Array {
  const ordered = new Set<FileDescriptorProto>();
  const visit = ({ proto, dependencies }: DescFile): void => {
    if (ordered.has(proto)) return;
    dependencies.forEach(visit);
    ordered.add(proto);
  };
  visit(file);
  return toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file: [...ordered] }));
}

/** Links files that come in any order. An import that is not among them comes from `elsewhere`, or is built in. */
export function registryOf(files: readonly FileDescriptorProto[], elsewhere?: Lookup): FileRegistry {
  const given = new Map(files.map((file) => [file.name, file]));
  // protobuf-es needs each file after its imports, and gets that order wrong when two files import the same third.
  const ordered = new Set<FileDescriptorProto>();
  function visit(file: FileDescriptorProto, trail: readonly string[]): void {
    if (ordered.has(file)) return;
    const longer = [...trail, file.name];
    if (trail.includes(file.name)) throw new Error(`import cycle: ${longer.join(" → ")}`);
    for (const name of file.dependency) {
      const imported = given.get(name) ?? elsewhere?.(name) ?? builtInFile(name);
      if (!imported) throw new Error(`${file.name} imports ${name}, which is missing; build the set with its imports`);
      visit(imported, longer);
    }
    file.messageType.forEach(addJsonNames);
    ordered.add(file);
  }
  for (const file of given.values()) visit(file, []);
  try {
    return createFileRegistry(create(FileDescriptorSetSchema, { file: [...ordered] }));
  } catch (cause) {
    throw new Error((cause as Error).message || "a field's type is in none of its files", { cause });
  }
}

/** Descriptors taken from generated code leave out the names that follow the rule. */
function addJsonNames(message: DescriptorProto): void {
  for (const field of message.field) field.jsonName ||= camelCase(field.name);
  message.nestedType.forEach(addJsonNames);
}

export function builtInRegistry(): FileRegistry {
  return registryOf(builtInFiles());
}
