import { create, createFileRegistry, type DescFile, type FileRegistry, fromBinary, toBinary } from "@bufbuild/protobuf";
import * as wkt from "@bufbuild/protobuf/wkt";

type Lookup = (name: string) => wkt.FileDescriptorProto | undefined;

const BUILT_IN = new Map(
  [
    wkt.file_google_protobuf_any,
    wkt.file_google_protobuf_api,
    wkt.file_google_protobuf_compiler_plugin,
    wkt.file_google_protobuf_cpp_features,
    wkt.file_google_protobuf_descriptor,
    wkt.file_google_protobuf_duration,
    wkt.file_google_protobuf_empty,
    wkt.file_google_protobuf_field_mask,
    wkt.file_google_protobuf_go_features,
    wkt.file_google_protobuf_java_features,
    wkt.file_google_protobuf_source_context,
    wkt.file_google_protobuf_struct,
    wkt.file_google_protobuf_timestamp,
    wkt.file_google_protobuf_type,
    wkt.file_google_protobuf_wrappers,
  ].map(({ proto }) => [proto.name, proto]),
);

/** One of the files that come with protobuf itself. It is shared, and must not be changed. */
export function builtInFile(name: string): wkt.FileDescriptorProto | undefined {
  return BUILT_IN.get(name);
}

/** protoc's rule for the name that a field has in JSON. */
export function jsonNameOf(name: string): string {
  return name.replace(/_+(.?)/g, (_, letter: string) => letter.toUpperCase());
}

export function decodeFileSet(bytes: Uint8Array): wkt.FileDescriptorProto[] {
  try {
    // A copy, since options are views of the bytes that they were read from.
    return fromBinary(wkt.FileDescriptorSetSchema, new Uint8Array(bytes)).file;
  } catch (cause) {
    throw new Error("it is not a serialized FileDescriptorSet", { cause });
  }
}

/** A FileDescriptorSet of a file and all that it imports, with the imports first. */
export function encodeFileSet(file: DescFile): Uint8Array {
  const ordered = new Set<wkt.FileDescriptorProto>();
  const visit = ({ proto, dependencies }: DescFile): void => {
    if (ordered.has(proto)) return;
    dependencies.forEach(visit);
    ordered.add(proto);
  };
  visit(file);
  return toBinary(wkt.FileDescriptorSetSchema, create(wkt.FileDescriptorSetSchema, { file: [...ordered] }));
}

/** Links files that come in any order. An import that is not among them comes from `elsewhere`, or is built in. */
export function registryOf(files: readonly wkt.FileDescriptorProto[], elsewhere?: Lookup): FileRegistry {
  const given = new Map(files.map((file) => [file.name, file]));
  // protobuf-es needs each file after its imports, and gets that order wrong when two files import the same third.
  const ordered = new Set<wkt.FileDescriptorProto>();
  function visit(file: wkt.FileDescriptorProto, trail: readonly string[]): void {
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
    return createFileRegistry(create(wkt.FileDescriptorSetSchema, { file: [...ordered] }));
  } catch (cause) {
    throw new Error((cause as Error).message || "a field's type is in none of its files", { cause });
  }
}

/** Descriptors taken from generated code leave out the names that follow the rule. */
function addJsonNames(message: wkt.DescriptorProto): void {
  for (const field of message.field) field.jsonName ||= jsonNameOf(field.name);
  message.nestedType.forEach(addJsonNames);
}

export function builtInRegistry(): FileRegistry {
  return registryOf([...BUILT_IN.values()]);
}
