// What the JSON encoder, decoder and scale must agree on: the names of fields, and which types have a form of their own.

import type { Registry } from "@bufbuild/protobuf";
import type { SlabWriter } from "../codec/slab-writer.js";
import type { Declaration, DeclaredField, Kind, MessageDeclaration } from "../kinds.js";
import { camelCase } from "../names.js";
import type { JsonReader } from "./reader.js";

export interface WriteOptions {
  /** What an Any may hold, and the extensions. */
  readonly registry: () => Registry;
  /** Whether a field without presence is written even if it is zero or empty. */
  readonly emitDefaults: boolean;
}

/** Reads and writes a message, or the value of one field. `depth` counts as the binary form does. */
export interface Steps {
  /**
   * A field gives undefined for what leaves it unset. For a message inside an Any, `typeAt` is where the value of its
   * "@type" begins.
   */
  read(reader: JsonReader, depth: number, typeAt?: number): unknown;
  /** Returns where the text ends. */
  write(writer: SlabWriter, at: number, value: unknown, depth: number, options: WriteOptions): number;
}

export interface Codecs {
  message(declaration: MessageDeclaration): Steps;
  field(field: DeclaredField): Steps;
}

export interface Names {
  /** The one name that each field is written under. */
  readonly written: ReadonlyMap<DeclaredField, string>;
  /** Every name that a field is read under. */
  readonly read: ReadonlyMap<string, DeclaredField>;
  /** JSON names that several fields share, and that are not the name of any. */
  readonly ambiguous: ReadonlySet<string>;
}

const names = new WeakMap<MessageDeclaration, Names>();

/** proto2 allows `foo_bar` beside `fooBar`. Fields that would share a JSON name keep the names that they have in .proto. */
export function namesOf(declaration: MessageDeclaration): Names {
  const known = names.get(declaration);
  if (known) return known;
  const { fields } = declaration;
  const written = new Map(fields.map((field) => [field, field.jsonName ?? camelCase(field.name)]));
  const jsonNames = [...written.values()];
  while (new Set(written.values()).size < fields.length) {
    const all = [...written.values()];
    for (const [field, name] of written)
      if (all.indexOf(name) !== all.lastIndexOf(name)) written.set(field, field.name);
  }
  const read = new Map(fields.map((field) => [field.name, field]));
  for (const [field, name] of written) read.set(name, field);
  const made = { written, read, ambiguous: new Set(jsonNames.filter((name) => !read.has(name))) };
  names.set(declaration, made);
  return made;
}

/** "Bare" is a message that is written as the value of its one field. */
export type OwnForm = "Any" | "Timestamp" | "Duration" | "FieldMask" | "Value" | "NullValue" | "Bare";

const BARE = /^(Struct|ListValue|(Double|Float|U?Int32|U?Int64|Bool|String|Bytes)Value)$/;
const NAMED = /^(Any|Timestamp|Duration|FieldMask|Value|NullValue)$/;

/** Undefined for all but some of protobuf's own types. */
export function ownFormOf(declaration: Declaration | undefined): OwnForm | undefined {
  if (declaration?.package !== "google.protobuf") return undefined;
  const { name } = declaration;
  return BARE.test(name) ? "Bare" : NAMED.test(name) ? (name as OwnForm) : undefined;
}

/** Whether null is a value of the field, and not a way to leave it out. */
export function takesNull({ kind, label }: DeclaredField): boolean {
  return label !== "repeated" && label !== "map" && hasNull(kind);
}

function hasNull(kind: Kind): boolean {
  const form = ownFormOf(kind.declaration?.());
  return form === "Value" || form === "NullValue";
}

export function fieldNumbered(declaration: MessageDeclaration, wanted: number): DeclaredField {
  const field = declaration.fields.find(({ number }) => number === wanted);
  if (!field) throw new TypeError(`${declaration.name} has no field ${wanted}, so it does not match its descriptor`);
  return field;
}
