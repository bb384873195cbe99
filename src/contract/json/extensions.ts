// A value keeps its extensions among its unknown fields, as bytes. JSON has them as members named `[full.name]`.

import { Buffer } from "node:buffer";
import type { Registry } from "@bufbuild/protobuf";
import { asBuffer } from "../../core/bytes.js";
import { codecOf } from "../codec/compiled.js";
import type { SlabWriter } from "../codec/slab-writer.js";
import { declareExtension } from "../described.js";
import type { DeclaredField, MessageDeclaration } from "../kinds.js";
import { type Codecs, namesOf, type WriteOptions } from "./layout.js";
import { COMMA, type JsonReader, type ReadOptions } from "./reader.js";

/** The values of the extensions that one message was given, by their keys. */
export type Extended = Map<string, unknown>;

const known = new WeakMap<Registry, WeakMap<MessageDeclaration, MessageDeclaration>>();

/** A message whose fields are all the extensions of another. */
function extensionsOf(declaration: MessageDeclaration, registry: Registry): MessageDeclaration {
  const ofRegistry = known.get(registry) ?? new WeakMap<MessageDeclaration, MessageDeclaration>();
  const found = ofRegistry.get(declaration);
  if (found) return found;
  const typeName = declaration.package ? `${declaration.package}.${declaration.name}` : declaration.name;
  const byNumber = new Map<number, DeclaredField>();
  for (const desc of registry) {
    if (desc.kind === "extension" && desc.extendee.typeName === typeName)
      byNumber.set(desc.number, declareExtension(desc));
  }
  const made = { ...declaration, fields: [...byNumber.values()], extensible: false };
  known.set(registry, ofRegistry.set(declaration, made));
  return made;
}

const registryOf = (reader: JsonReader): Registry => (reader.options as ReadOptions).registry();

export function extensionNamed(
  reader: JsonReader,
  declaration: MessageDeclaration,
  key: string,
): DeclaredField | undefined {
  if (!declaration.extensible || !key.startsWith("[")) return undefined;
  return namesOf(extensionsOf(declaration, registryOf(reader))).read.get(key);
}

export function keepExtensions(
  reader: JsonReader,
  declaration: MessageDeclaration,
  message: object,
  extended: Extended,
): void {
  const bytes = codecOf(extensionsOf(declaration, registryOf(reader))).encode(Object.fromEntries(extended));
  if (bytes.length > 0) Reflect.set(message, codecOf(declaration).unknown, asBuffer(bytes).toString("latin1"));
}

/** Writes each as a member after a comma. Other unknown fields have no JSON form. */
export function writeExtensions(
  writer: SlabWriter,
  at: number,
  unknown: string,
  depth: number,
  options: WriteOptions,
  declaration: MessageDeclaration,
  codecs: Codecs,
): number {
  const extensions = extensionsOf(declaration, options.registry());
  const values = codecOf(extensions).decode(Buffer.from(unknown, "latin1"));
  const mark = at - writer.start;
  const end = codecs.message(extensions).write(writer, at, values, depth, options);
  const start = writer.start + mark;
  writer.buffer[start] = COMMA;
  return end - start === "{}".length ? start : end - 1;
}
