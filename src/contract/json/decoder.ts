// Generates a `read` for JSON. In that code `r` is the reader, and each property of the message gathers in a variable.
// `x` is the value just read, `f` its field and `k` its index or key there. The bits of `seen0`, `seen1` and so on say
// which fields have come.

import { Buffer } from "node:buffer";
import { construction, type Property } from "../codec/construction.js";
import { emptyOf } from "../codec/decoder.js";
import { define, enumIn, hasPresence, keysByNumber, messageIn, zeroOf } from "../codec/layout.js";
import { quote, Source } from "../codec/source.js";
import { MAX_DEPTH } from "../codec/tags.js";
import { complain, refuse, show, ValueError, within } from "../codec/value-error.js";
import type { DeclaredField, EnumDeclaration, Kind, MessageDeclaration } from "../kinds.js";
import { ProtoType } from "../proto-type.js";
import { type Extended, extensionNamed, keepExtensions } from "./extensions.js";
import { type Codecs, namesOf, ownFormOf, type Steps, takesNull } from "./layout.js";
import { type JsonReader, LIST_END, LIST_START, OBJECT_END, OBJECT_START, tooDeep } from "./reader.js";
import { RANGES, wholeIn, wordsFor } from "./text-forms.js";

const HELPERS = { complain, define, keepExtensions, lacks, readOther, tooDeep, twice, within };
const BITS = 30;

/** The reader's method for each scalar. */
const METHODS: Partial<Record<ProtoType, keyof JsonReader>> = {
  [ProtoType.INT32]: "int32",
  [ProtoType.SINT32]: "int32",
  [ProtoType.SFIXED32]: "int32",
  [ProtoType.UINT32]: "uint32",
  [ProtoType.FIXED32]: "uint32",
  [ProtoType.INT64]: "int64",
  [ProtoType.SINT64]: "int64",
  [ProtoType.SFIXED64]: "int64",
  [ProtoType.UINT64]: "uint64",
  [ProtoType.FIXED64]: "uint64",
  [ProtoType.FLOAT]: "float",
  [ProtoType.DOUBLE]: "double",
  [ProtoType.BOOL]: "bool",
  [ProtoType.STRING]: "string",
  [ProtoType.BYTES]: "bytes",
};

export function twice(): never {
  return complain("is given twice");
}

function lacks(reader: JsonReader, name: string): void {
  if (!reader.options?.partial) throw new ValueError(name, "is required");
  reader.incomplete = true;
}

/** Passes the value of a key that names no field. */
export function passUnknown(reader: JsonReader, key: string, typeAt: number | undefined): void {
  if (typeAt !== undefined && key === "@type") {
    if (reader.pos !== typeAt) throw new ValueError(show(key), "is given twice");
  } else if (!reader.options?.lenient) throw new ValueError(show(key), "is unknown");
  reader.skip();
}

/** For a key that is not one of the message's own fields. Returns the extensions so far. */
function readOther(
  reader: JsonReader,
  key: string,
  depth: number,
  typeAt: number | undefined,
  extended: Extended | undefined,
  declaration: MessageDeclaration,
  codecs: Codecs,
): Extended | undefined {
  if (namesOf(declaration).ambiguous.has(key))
    throw new ValueError(show(key), "is the JSON name of several fields; use the name in the .proto file");
  const extension = extensionNamed(reader, declaration, key);
  if (!extension) {
    passUnknown(reader, key, typeAt);
    return extended;
  }
  try {
    if (extended?.has(key)) twice();
    return (extended ?? new Map()).set(key, codecs.field(extension).read(reader, depth));
  } catch (error) {
    throw within(error, show(key), undefined, depth);
  }
}

/** What it makes gives undefined for a name that is ignored. */
function enumReader(type: EnumDeclaration): (reader: JsonReader) => unknown {
  const keys = keysByNumber(type);
  const byName = new Map<string, string | undefined>();
  for (const { jsonName, number } of type.values) if (jsonName) byName.set(jsonName, keys.get(number));
  for (const { name, number } of type.values) byName.set(name, keys.get(number));
  const expected = `one of ${type.values.map(({ name, jsonName = name }) => jsonName).join(", ")}`;
  const isNull = ownFormOf(type) === "NullValue";
  return (reader) => {
    const start = reader.pos;
    if (reader.isString()) {
      const name = reader.string();
      const key = byName.get(name);
      if (key !== undefined) return key;
      if (!/^-?\d+$/.test(name)) return reader.options?.lenient ? undefined : refuse(expected, name);
      reader.pos = start;
    } else if (reader.null()) return isNull ? keys.get(0) : refuse(expected, null);
    const number = reader.int32();
    return keys.get(number) ?? (type.closed ? refuse(expected, number) : number);
  };
}

/** For keys that are not strings. */
function keyReader({ type }: Kind): (key: string) => unknown {
  const wrong = (expected: string): never => complain(`must have a key that is ${expected}`);
  const method = METHODS[type] as keyof typeof RANGES | "bool";
  if (method === "bool") return (key) => key === "true" || (key !== "false" && wrong("true or false"));
  const range = RANGES[method];
  const whole = (key: string): bigint => wholeIn(range, key) ?? wrong(wordsFor(range));
  return method.endsWith("64") ? whole : (key) => Number(whole(key));
}

class Decoder {
  readonly source = new Source(HELPERS);
  readonly #codecs: Codecs;

  constructor(codecs: Codecs) {
    this.#codecs = codecs;
  }

  /** Reads a field's value into `x`, and runs `store` unless that leaves the field unset. */
  value(field: DeclaredField, store: string): string {
    const { kind, label, mapKey } = field;
    const code = mapKey
      ? this.#map(field, mapKey) + store
      : label === "repeated"
        ? this.#list(kind) + store
        : this.#item(kind, 1, store);
    return takesNull(field) ? code : `if (!r.null()) { ${code} }`;
  }

  #list(kind: Kind): string {
    return `const list = [];
      let i = 0;
      if (r.enter(${LIST_START})) do { k = i++; ${this.#item(kind, 1, "list.push(x);")} } while (r.more(${LIST_END}));
      k = undefined; x = list;`;
  }

  #map(field: DeclaredField, mapKey: Kind): string {
    const [key, has, store] =
      mapKey.type === ProtoType.STRING
        ? ["k", "Object.hasOwn(map, key)", 'if (key === "__proto__") define(map, key, x); else map[key] = x;']
        : [`${this.source.constant(keyReader(mapKey))}(k)`, "map.has(key)", "map.set(key, x);"];
    return `const map = ${emptyOf(field)};
      if (r.enter(${OBJECT_START})) do {
        k = r.key();
        const key = ${key};
        if (${has}) twice();
        ${this.#item(field.kind, 2, store)}
        k = undefined;
      } while (r.more(${OBJECT_END}));
      x = map;`;
  }

  #item(kind: Kind, levels: number, store: string): string {
    if (kind.type === ProtoType.ENUM)
      return `x = ${this.source.constant(enumReader(enumIn(kind)))}(r); if (x !== undefined) { ${store} }`;
    if (kind.type !== ProtoType.MESSAGE) return `x = r.${METHODS[kind.type]}(); ${store}`;
    const read = `${this.source.constant(this.#codecs.message(messageIn(kind)))}.read(r, depth + ${levels}, undefined)`;
    return `x = ${kind.plain ? `${this.source.constant(kind.plain)}.to(${read})` : read}; ${store}`;
  }
}

/** Sets `f`, and moves to the value, for a key in its usual spelling: it is compared as bytes, and no string is made. */
function keyMatching(indexes: ReadonlyMap<string, number>): string {
  const byLead = new Map<number, string>();
  for (const [name, index] of indexes) {
    const bytes = Buffer.from(`${JSON.stringify(name)}:`);
    const tests: string[] = [];
    // The last word may overlap the one before it.
    for (let at = 0; at < bytes.length; at += 4) {
      const from = Math.min(at, bytes.length - 4);
      if (from >= 0) tests.push(`view.getInt32(p + ${from}, true) === ${bytes.readInt32LE(from)}`);
    }
    if (tests.length === 0) continue;
    const match = `if (${tests.join(" && ")}) { f = ${index}; r.moveTo(p + ${bytes.length}); break; }`;
    byLead.set(bytes[1] as number, (byLead.get(bytes[1] as number) ?? "") + match);
  }
  const cases = [...byLead].map(([lead, matches]) => `case ${lead}: ${matches} break;`);
  return `const p = r.pos; switch (view.getUint8(p + 1)) { ${cases.join("\n")} }`;
}

export function compileRead(declaration: MessageDeclaration, codecs: Codecs): Steps["read"] {
  const decoder = new Decoder(codecs);
  const { source } = decoder;
  const { fields } = declaration;
  const { written, read } = namesOf(declaration);
  const names = fields.map((field) => written.get(field) as string);
  const indexes = new Map([...read].map(([name, field]) => [name, fields.indexOf(field)]));
  const [starts, finishes]: [string[], string[]] = [[], []];
  const properties: Property[] = [];
  const cases = fields.map((field, index) => {
    const { key, kind, oneof, features } = field;
    // The members of a oneof share the variable of the first.
    const v = `v${oneof ? fields.findIndex((each) => each.oneof === oneof) : index}`;
    const [seen, bit] = [`seen${Math.floor(index / BITS)}`, 1 << (index % BITS)];
    if (bit === 1) starts.push(`let ${seen} = 0;`);
    if (v === `v${index}`) {
      const empty = emptyOf(field);
      starts.push(`let ${v} = ${empty || hasPresence(field) ? "undefined" : source.constant(zeroOf(kind))};`);
      properties.push({ field, value: empty ? `${v} ?? ${empty}` : v });
    }
    if (features?.required) finishes.push(`if (${v} === undefined) lacks(r, ${quote(names[index] as string)});`);
    const store = oneof
      ? `if (${v} !== undefined) complain(${quote(secondMember(oneof.name))}); ${v} = { $case: ${quote(key)}, value: x };`
      : `${v} = x;`;
    return `case ${index}: { if (${seen} & ${bit}) twice(); ${seen} |= ${bit}; ${decoder.value(field, store)} break; }`;
  });
  const own = source.constant(declaration);
  return source.compile(`function read(r, depth, typeAt) {
    if (depth > ${MAX_DEPTH}) tooDeep();
    const view = r.view;
    let f = -1, k, x, extended;
    ${starts.join(" ")}
    try {
      if (r.enter(${OBJECT_START})) do {
        ${keyMatching(indexes)}
        if (f < 0) {
          const key = r.key();
          f = ${source.constant(indexes)}.get(key) ?? -1;
          if (f < 0) extended = readOther(r, key, depth, typeAt, extended, ${own}, ${source.constant(codecs)});
        }
        switch (f) { ${cases.join("\n")} }
        f = -1;
      } while (r.more(${OBJECT_END}));
    } catch (error) {
      throw f < 0 ? error : within(error, ${source.constant(names)}[f], k, depth);
    }
    ${finishes.join("\n")}
    ${construction(properties, source)}
    ${declaration.extensible ? `if (extended !== undefined) keepExtensions(r, ${own}, m, extended);` : ""}
    return m;
  }`);
}

export function secondMember(oneof: string): string {
  return `is a second member of the oneof ${oneof}; give only one`;
}

export function compileFieldRead(field: DeclaredField, codecs: Codecs): Steps["read"] {
  const decoder = new Decoder(codecs);
  return decoder.source.compile(`function read(r, depth) {
    let k, x;
    try {
      ${decoder.value(field, "return x;")}
    } catch (error) {
      throw k === undefined ? error : within(error, "", k, depth);
    }
  }`);
}
