import { createHash } from "node:crypto";
import { clearField, clone, fromBinary, isFieldSet } from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  type FieldDescriptorProto,
  FieldDescriptorProto_Label,
  FieldDescriptorProtoSchema,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
  type OneofDescriptorProto,
} from "@bufbuild/protobuf/wkt";
import { builtInRegistry, encodeFileSet, registryOf } from "../load/file-set.js";
import { messagesOf, repairFiles } from "./repair.js";

/**
 * Rebuilds usable descriptors from proto-loader's, which have one file for each package, no imports, renamed fields
 * and misnamed map entries. Undefined where that cannot be done, as when two packages use each other.
 */
export function describeLoaded(encoded: readonly Uint8Array[], service: string): Uint8Array | undefined {
  // Each load names its files alike, so a folder of its own keeps one from replacing another's.
  const folder = encoded
    .reduce((hash, bytes) => hash.update(bytes), createHash("sha256"))
    .digest("hex")
    .slice(0, 8);
  const own = encoded
    .map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes))
    .filter((file) => file.package !== "google.protobuf");
  for (const file of own) restore(file, folder);
  const files = repairFiles([
    ...[...builtInRegistry().files].map(({ proto }) => clone(FileDescriptorProtoSchema, proto)),
    ...own,
  ]);
  const home = own.find((file) =>
    file.service.some(({ name }) => `.${file.package}.${name}`.replace(/^\.+/, "") === service),
  );
  const needed = new Set([home?.name]);
  for (const file of files.toReversed())
    if (needed.has(file.name)) for (const name of file.dependency) needed.add(name);
  try {
    const desc = registryOf(files.filter(({ name }) => needed.has(name))).getService(service);
    return desc && encodeFileSet(desc.file);
  } catch {
    return undefined;
  }
}

function restore(file: FileDescriptorProto, folder: string): void {
  const messages = messagesOf(file).map(([, message]) => message);
  file.name = `${folder}/${file.name}`;
  file.extension = [];
  // It calls every file proto3.
  const hasOldFields = messages.some(({ field }) =>
    field.some(({ label, defaultValue }) => label === FieldDescriptorProto_Label.REQUIRED || defaultValue !== ""),
  );
  const closed = [file, ...messages].some(({ enumType }) => enumType.some(({ value }) => value[0]?.number !== 0));
  if (hasOldFields || closed) file.syntax = "proto2";
  for (const message of messages) {
    message.extension = [];
    message.field = message.field.filter(({ name }) => !name.includes("."));
    for (const field of message.field) restoreField(field, message, file.syntax === "proto3");
    restoreOneofs(message, file.syntax === "proto3");
  }
}

function restoreField(field: FieldDescriptorProto, { nestedType }: DescriptorProto, proto3: boolean): void {
  const entry = nestedType.find(({ name, options }) => options?.mapEntry && name === field.typeName);
  if (!field.name.includes("_") && /^[a-z]/.test(field.name)) {
    field.jsonName = field.name;
    field.name = field.name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  }
  if (proto3) clearField(field, FieldDescriptorProtoSchema.field.defaultValue);
  if (!entry || entry.name.toLowerCase() !== field.name.replaceAll("_", "").toLowerCase()) return;
  entry.name = `${field.name.replace(/(?:^|_+)(.?)/g, (_, letter: string) => letter.toUpperCase())}Entry`;
  field.typeName = entry.name;
}

/** It gives an optional field as a oneof like any other, where a compiler marks the field and puts those last. */
function restoreOneofs(message: DescriptorProto, proto3: boolean): void {
  const before = message.oneofDecl;
  const stands = ({ name }: OneofDescriptorProto): boolean => name.startsWith("_");
  message.oneofDecl = [...before.filter((oneof) => !stands(oneof)), ...before.filter(stands)];
  for (const field of message.field) {
    const oneof = isFieldSet(field, FieldDescriptorProtoSchema.field.oneofIndex) ? before[field.oneofIndex] : undefined;
    if (!oneof) continue;
    field.oneofIndex = message.oneofDecl.indexOf(oneof);
    if (stands(oneof) && proto3) field.proto3Optional = true;
  }
}
