// Generates a `write` for JSON. Its variables are those of the binary encoder, whose checks it shares, and `o` holds
// the options. Every member and item is written after a comma, and the first comma then becomes the opening bracket.

import { Buffer } from "node:buffer";
import { codecOf } from "../codec/compiled.js";
import { eachEntry, HELPERS, messageCheck, oneofParts, scalar } from "../codec/encoder.js";
import { enumIn, givenCode, hasPresence, is64Bit, messageIn, zeroOf } from "../codec/layout.js";
import { quote, Source } from "../codec/source.js";
import type { DeclaredField, Kind, MessageDeclaration } from "../kinds.js";
import { ProtoType } from "../proto-type.js";
import { writeExtensions } from "./extensions.js";
import { type Codecs, namesOf, ownFormOf, type Steps } from "./layout.js";
import { LIST_START, OBJECT_START } from "./reader.js";
import { NUMBER_BYTES, putAscii, putBase64, putInteger, putReal, putString } from "./writing.js";

const moving = (call: string): string => `p = ${call}; b = w.buffer;`;
const space = (bytes: number): string => `if (p + ${bytes} > b.length) { ${moving(`w.space(p, ${bytes})`)} }`;

/** Writes text that is known now, four bytes at a time, and leaves room for a number after it. */
function literal(text: string): string {
  const length = Buffer.byteLength(text);
  const bytes = Buffer.from(`${text}\0\0\0`);
  let code = space(length + NUMBER_BYTES);
  if (length === 1) return `${code} b[p++] = ${bytes[0]};`;
  for (let at = 0; at < length; at += 4) code += `w.view.setInt32(p + ${at}, ${bytes.readInt32LE(at)}, true);`;
  return `${code} p += ${length};`;
}

/** Puts brackets around what `code` writes. */
const bracketed = (start: number, code: string): string => `{
  const mark = p - w.start;
  ${code}
  ${space(2)} if (p - w.start === mark) p++;
  b[w.start + mark] = ${start}; b[p++] = ${start + 2};
}`;

class Encoder {
  readonly source = new Source({ ...HELPERS, putAscii, putBase64, putInteger, putReal, putString, writeExtensions });
  readonly #codecs: Codecs;

  constructor(codecs: Codecs) {
    this.#codecs = codecs;
  }

  /** Writes `v` as a member of that name, unless it is not set. */
  member(field: DeclaredField, name: string): string {
    const { kind, label, features } = field;
    const head = `,${JSON.stringify(name)}:`;
    const isGiven = `v !== undefined${kind.holdsNull && hasPresence(field) ? "" : " && v !== null"}`;
    if (hasPresence(field)) {
      const otherwise = features?.required ? 'else complain("is required");' : "";
      return `if (${isGiven}) { ${this.value(field, head)} } ${otherwise}`;
    }
    const orZero = `if (!(${isGiven})) v = o.emitDefaults ? ${this.zero(field)} : undefined;`;
    if (label === "single") return `${orZero} if (v !== undefined) { x = v; ${this.item(kind, head, 1, false)} }`;
    // Only writing a map shows whether it has entries, so an empty one is taken back.
    const emptyBytes = Buffer.byteLength(head) + 2;
    return `${orZero} if (v !== undefined) {
      const before = p - w.start;
      ${this.value(field, head)}
      if (p - w.start === before + ${emptyBytes} && !o.emitDefaults) p -= ${emptyBytes};
    }`;
  }

  /** Writes `head`, and then `v`, whatever it is. */
  value({ kind, label, mapKey }: DeclaredField, head: string): string {
    if (mapKey) {
      const entry = `x = key; ${this.#key(mapKey)} x = item; ${this.item(kind, ":", 2)}`;
      return literal(head) + bracketed(OBJECT_START, eachEntry(mapKey, entry));
    }
    if (label !== "repeated") return `x = v; ${this.item(kind, head)}`;
    const items = `for (let i = 0, count = v.length; i < count; i++) { k = i; x = v[i]; ${this.item(kind, ",")} }`;
    return `if (!Array.isArray(v)) refuse("an array", v); ${literal(head)} ${bracketed(LIST_START, items)} k = undefined;`;
  }

  zero({ kind, label, features }: DeclaredField): string {
    if (label === "repeated" || label === "map") return this.source.constant(label === "map" ? new Map() : []);
    const zero = features?.fallback ?? zeroOf(kind);
    // A constant is found by its value, and a Map takes -0 for 0.
    return Object.is(zero, -0) ? "-0" : this.source.constant(zero);
  }

  /** Checks `x`, and writes it after `head`. */
  item(kind: Kind, head: string, levels = 1, evenZero = true): string {
    if (kind.type === ProtoType.MESSAGE) {
      const check = kind.check ? `${this.source.constant(kind.check)}(x);` : "";
      const message = kind.plain ? `${this.source.constant(kind.plain)}.from(x)` : "x";
      const steps = this.source.constant(this.#codecs.message(messageIn(kind)));
      return check + literal(head) + moving(`${steps}.write(w, p, ${message}, depth + ${levels}, o)`);
    }
    const { check, isSet } = scalar(kind, this.source);
    const round = kind.type === ProtoType.FLOAT ? "x = Math.fround(x);" : "";
    return `${check} ${round} ${evenZero ? "" : `if (${isSet} || o.emitDefaults)`} { ${literal(head)} ${this.#put(kind)} }`;
  }

  #key(kind: Kind): string {
    if (kind.type === ProtoType.STRING || is64Bit(kind)) return this.item(kind, ",");
    return `${this.item(kind, ',"')} b[p++] = 34;`;
  }

  #put(kind: Kind): string {
    if (is64Bit(kind)) return 'b[p] = 34; p = putAscii(b, p + 1, "" + x); b[p++] = 34;';
    switch (kind.type) {
      case ProtoType.STRING:
        return moving("putString(w, p, x, x.length)");
      case ProtoType.BYTES:
        return moving("putBase64(w, p, x)");
      case ProtoType.BOOL:
        return `if (x) { ${literal("true")} } else { ${literal("false")} }`;
      case ProtoType.FLOAT:
      case ProtoType.DOUBLE:
        return "p = putReal(b, p, x);";
      case ProtoType.ENUM: {
        if (ownFormOf(enumIn(kind)) === "NullValue") return literal("null");
        // Of several names for one number, the first.
        const names = enumIn(kind).values.map(({ number, name, jsonName = name }) => [number, jsonName] as const);
        return `n = ${this.source.constant(new Map(names.toReversed()))}.get(x);
          if (n === undefined) p = putInteger(b, p, x); else { ${moving("putString(w, p, n, n.length)")} }`;
      }
      default:
        return "p = putInteger(b, p, x);";
    }
  }
}

export function compileWrite(declaration: MessageDeclaration, codecs: Codecs): Steps["write"] {
  const encoder = new Encoder(codecs);
  const { source } = encoder;
  const { written } = namesOf(declaration);
  const fields = declaration.fields.toSorted((one, other) => one.number - other.number);
  const body = fields.map((field, index) => {
    const name = written.get(field) as string;
    if (!field.oneof) return `f = ${index}; v = ${givenCode("m", field)}; ${encoder.member(field, name)}`;
    const members = fields.filter(({ oneof }) => oneof === field.oneof);
    const first = fields.indexOf(members[0] as DeclaredField);
    return `f = ${index}; ${first === index ? oneofParts(members, first) : ""}
      if (case${first} === ${quote(field.key)}) { v = value${first}; ${encoder.value(field, `,${JSON.stringify(name)}:`)} }`;
  });
  const keys = source.constant(fields.map(({ key, oneof }) => oneof?.key ?? key));
  const extensions = `v = m[${source.constant(codecOf(declaration).unknown)}];
    if (typeof v === "string") {
      ${moving(`writeExtensions(w, p, v, depth, o, ${source.constant(declaration)}, ${source.constant(codecs)})`)}
    }`;
  const members = `try {
      ${body.join("\n")}
    } catch (error) {
      throw within(error, ${keys}[f], k, depth);
    }
    ${declaration.extensible ? extensions : ""}`;
  return source.compile(`function write(w, p, m, depth, o) {
    ${messageCheck}
    let b = w.buffer, f = 0, k, v, x, n;
    ${bracketed(OBJECT_START, members)}
    return p;
  }`);
}

/** What is not given is written as the field's default, unless the field holds one message. */
export function compileFieldWrite(field: DeclaredField, codecs: Codecs): Steps["write"] {
  const encoder = new Encoder(codecs);
  const holdsMessage = field.kind.type === ProtoType.MESSAGE && hasPresence(field);
  return encoder.source.compile(`function write(w, p, v, depth, o) {
    let b = w.buffer, k, x, n;
    ${holdsMessage ? "" : `v ??= ${encoder.zero(field)};`}
    try {
      ${encoder.value(field, "")}
    } catch (error) {
      throw k === undefined ? error : within(error, "", k, depth);
    }
    return p;
  }`);
}
