// Generates a message's `write`. In that code `w` is the writer, `b` its buffer, `p` the place in it and `m` the
// message. `v` is a field's value and `x` one item of it. `f` and `k` say which field and which item, for errors.

import type { DeclaredField, Kind, MessageDeclaration } from "../kinds.js";
import { ProtoType } from "../proto-type.js";
import { HIGH, halves, LOW, signed, split, unsigned } from "./halves.js";
import {
  enumIn,
  given,
  givenCode,
  hasPresence,
  is64Bit,
  isPackable,
  keysByNumber,
  messageIn,
  numbersByName,
  type Steps,
  type StepsOf,
  wireOf,
} from "./layout.js";
import type { TextField } from "./slab-writer.js";
import { quote, Source } from "./source.js";
import { MAX_DEPTH, tagOf, varintBytes, Wire } from "./tags.js";
import { complain, refuse, within } from "./value-error.js";

/** What the code of `scalar`, `messageCheck` and `oneofParts` needs. */
export const HELPERS: Readonly<Record<string, unknown>> = {
  complain,
  given,
  halves,
  refuse,
  signed,
  split,
  unsigned,
  within,
};

// Enough for a tag and any number, or for two tags and two lengths.
const SPACE = "if (p + 16 > b.length) { p = w.space(p, 16); b = w.buffer; }";
const UNAWAITED = quote("is a promise; await it first");
const OPEN = "p++ - w.start";
const [low, high] = [`halves[${LOW}]`, `halves[${HIGH}]`];

const moving = (call: string): string => `p = ${call}; b = w.buffer;`;
const tag = (number: number, wire: number): string =>
  SPACE +
  varintBytes(tagOf(number, wire))
    .map((byte) => `b[p++] = ${byte};`)
    .join("");
const word = (value: string): string => `w.view.setInt32(p, ${value}, true); p += 4;`;
const varint = (value: string): string => `n = ${value};
  if (n < 128) b[p++] = n; else if (n < 16384) { b[p++] = n | 128; b[p++] = n >> 7; } 
  else if (n < 2097152) { b[p++] = n | 128; b[p++] = n >> 7 | 128; b[p++] = n >> 14; } else p = w.putVarint(p, n);`;
const int32 = `if (x < 0) p = w.putVarint64(p, x, -1); else { ${varint("x")} }`;

/** Code that refuses a wrong `x`, a test for any value but zero, and code that writes it after its tag. */
export interface Scalar {
  readonly check: string;
  readonly isSet: string;
  readonly put: string;
}

const demand = (test: string, expected: string): string => `if (!(${test})) refuse(${quote(expected)}, x);`;
const SIGNED = demand('typeof x === "number" && (x | 0) === x', `a whole number from ${-(2 ** 31)} to ${2 ** 31 - 1}`);
const UNSIGNED = demand('typeof x === "number" && x >>> 0 === x', `a whole number from 0 to ${2 ** 32 - 1}`);

export function scalar(kind: Kind, source: Source): Scalar {
  if (is64Bit(kind)) return integer64(kind);
  const integer = (check: string, put: string): Scalar => ({ check, isSet: "x !== 0", put });
  const real = (put: string): Scalar => ({
    check: demand('typeof x === "number"', "a number"),
    isSet: "!Object.is(x, 0)",
    put,
  });
  switch (kind.type) {
    case ProtoType.INT32:
      return integer(SIGNED, int32);
    case ProtoType.UINT32:
      return integer(UNSIGNED, varint("x"));
    case ProtoType.SINT32:
      return integer(SIGNED, varint("((x << 1) ^ (x >> 31)) >>> 0"));
    case ProtoType.FIXED32:
      return integer(UNSIGNED, word("x"));
    case ProtoType.SFIXED32:
      return integer(SIGNED, word("x"));
    case ProtoType.ENUM:
      return integer(enumCheck(kind, source), int32);
    case ProtoType.FLOAT:
      return real("w.view.setFloat32(p, x, true); p += 4;");
    case ProtoType.DOUBLE:
      return real("w.view.setFloat64(p, x, true); p += 8;");
    case ProtoType.BOOL:
      return { check: demand('typeof x === "boolean"', "true or false"), isSet: "x", put: "b[p++] = x ? 1 : 0;" };
    case ProtoType.STRING:
      return {
        check: demand('typeof x === "string"', "a string"),
        isSet: 'x !== ""',
        put: moving(`w.putField(p, x, x.length, ${source.constant({ wide: false } satisfies TextField)})`),
      };
    default:
      return {
        check: demand("x instanceof Uint8Array", "a Uint8Array"),
        isSet: "x.length > 0",
        put: varint("x.length") + moving("w.putRaw(p, x)"),
      };
  }
}

function integer64(kind: Kind): Scalar {
  const sign = kind.type === ProtoType.UINT64 || kind.type === ProtoType.FIXED64 ? "unsigned" : "signed";
  const zigzag = `(${low} << 1) ^ (${high} >> 31), ((${high} << 1) | (${low} >>> 31)) ^ (${high} >> 31)`;
  const parts = kind.type === ProtoType.SINT64 ? zigzag : `${low}, ${high}`;
  return {
    check: demand(`split(x, ${sign})`, `a bigint that fits 64 ${sign} bits`),
    isSet: `(${low} | ${high}) !== 0`,
    put: wireOf(kind) === Wire.FIXED64 ? word(low) + word(high) : `p = w.putVarint64(p, ${parts});`,
  };
}

/** Leaves the value's number in `x`. */
function enumCheck(kind: Kind, source: Source): string {
  const type = enumIn(kind);
  const keys = type.values.map(({ key }) => key);
  const wrong = `refuse(${source.constant(`one of ${keys.join(", ")}`)}, x)`;
  return `if (typeof x !== "number") x = ${source.constant(numbersByName(type))}.get(x) ?? ${wrong};
    else { ${type.closed ? `if (!${source.constant(keysByNumber(type))}.has(x)) ${wrong};` : SIGNED} }`;
}

/** Refuses an `m` that cannot be a message. */
export const messageCheck: string = `if (typeof m !== "object" || m === null || Array.isArray(m)) refuse("an object", m);
  if (typeof m.then === "function") complain(${UNAWAITED});
  if (depth > ${MAX_DEPTH}) complain("is nested more than ${MAX_DEPTH} deep, or contains itself");`;

/** Takes a oneof apart, once, into the variables `case` and `value` with that suffix. */
export function oneofParts(members: readonly DeclaredField[], suffix: number): string {
  const isKnown = members.map(({ key }) => `case${suffix} === ${quote(key)}`).join(" || ");
  return `let case${suffix}, value${suffix}; v = ${givenCode("m", members[0] as DeclaredField)};
    if (v !== undefined && v !== null) {
      case${suffix} = v.$case; value${suffix} = v.value;
      if (!(${isKnown})) refuse("{ $case, value } with one of its fields as $case", v);
    }`;
}

/** Runs `code` with the `key` and `item` of each entry of the map `v`. */
export function eachEntry(mapKey: Kind, code: string): string {
  const entry = `if (item === undefined) continue; k = key; ${code}`;
  // Unlike Object.keys, this exact form lets V8 read each value by its position.
  const asObject = `else if (typeof v === "object" && v !== null && !Array.isArray(v)) {
    if (typeof v.then === "function") complain(${UNAWAITED});
    const map = v;
    for (const key in map) {
      if (!Object.prototype.hasOwnProperty.call(map, key)) continue;
      const item = map[key]; ${entry}
    }
  }`;
  return `if (v instanceof Map) for (const [key, item] of v) { ${entry} }
    ${mapKey.type === ProtoType.STRING ? asObject : ""} else refuse("a map", v);
    k = undefined;`;
}

class Encoder {
  readonly source = new Source(HELPERS);
  readonly #stepsOf: StepsOf;

  constructor(stepsOf: StepsOf) {
    this.#stepsOf = stepsOf;
  }

  field(field: DeclaredField): string {
    const { kind, label, mapKey, number, features } = field;
    const isGiven = `v !== undefined${kind.holdsNull ? "" : " && v !== null"}`;
    const code = mapKey
      ? this.#map(field, mapKey)
      : label === "repeated"
        ? this.#list(field)
        : `x = v; ${this.#value(number, kind, features?.delimited, hasPresence(field))}`;
    const otherwise = features?.required ? 'else if (!partial) complain("is required");' : "";
    return `v = ${givenCode("m", field)}; if (${isGiven}) { ${code} } ${otherwise}`;
  }

  member({ key, number, kind, features }: DeclaredField, suffix: number): string {
    return `if (case${suffix} === ${quote(key)}) { x = value${suffix}; ${this.#value(number, kind, features?.delimited)} }`;
  }

  #list(field: DeclaredField): string {
    const { number, kind, features } = field;
    const each = (code: string): string =>
      `for (let i = 0; i < count; i++) { k = i; x = v[i]; ${code} } k = undefined;`;
    const start = 'if (!Array.isArray(v)) refuse("an array", v); const count = v.length;';
    if (!isPackable(field) || features?.expanded) return start + each(this.#value(number, kind, features?.delimited));
    const { check, put } = scalar(kind, this.source);
    // In a function of its own, V8 keeps the numbers unboxed and optimizes the loop early.
    const packed = this.source.declare(`(w, p, v, count) => {
      let i = 0;
      try {
        while (i < count) {
          const stop = Math.min(count, i + 256);
          p = w.space(p, (stop - i) * 10);
          const b = w.buffer, view = w.view;
          for (; i < stop; i++) { let x = v[i], n; ${check} ${put.replaceAll("w.view", "view")} }
        }
      } catch (error) {
        throw within(error, "", i, 0);
      }
      return p;
    }`);
    return `${start} if (count > 0) {
      ${tag(number, Wire.SIZED)} const list = ${OPEN}; ${moving(`w.putLength(${packed}(w, p, v, count), list)`)}
    }`;
  }

  #map({ number, kind }: DeclaredField, mapKey: Kind): string {
    const entry = `${tag(number, Wire.SIZED)} const entry = ${OPEN};
      x = key; ${this.#value(1, mapKey)}
      x = item; ${this.#value(2, kind, false, true, 2)}
      ${moving("w.putLength(p, entry)")}`;
    return eachEntry(mapKey, entry);
  }

  /** Checks `x`, and writes it with its tag. */
  #value(number: number, kind: Kind, delimited = false, evenZero = true, levels = 1): string {
    const head = tag(number, wireOf(kind, delimited));
    if (kind.type !== ProtoType.MESSAGE) {
      const { check, isSet, put } = scalar(kind, this.source);
      return `${check} ${evenZero ? "" : `if (${isSet})`} { ${head} ${put} }`;
    }
    const check = kind.check ? `${this.source.constant(kind.check)}(x);` : "";
    const message = kind.plain ? `${this.source.constant(kind.plain)}.from(x)` : "x";
    const write = `${this.source.constant(this.#stepsOf(messageIn(kind)))}.write(w, p, ${message}, depth + ${levels}, partial)`;
    if (delimited) return check + head + moving(write) + tag(number, Wire.END_GROUP);
    return `${check} ${head} { const mark = ${OPEN}; ${moving(`w.putLength(${write}, mark)`)} }`;
  }
}

export function compileWrite(declaration: MessageDeclaration, stepsOf: StepsOf): Steps["write"] {
  const encoder = new Encoder(stepsOf);
  const fields = declaration.fields.toSorted((one, other) => one.number - other.number);
  const body = fields.map((field, index) => {
    if (!field.oneof) return `f = ${index}; ${encoder.field(field)}`;
    const members = fields.filter(({ oneof }) => oneof === field.oneof);
    const first = fields.indexOf(members[0] as DeclaredField);
    return `f = ${index}; ${first === index ? oneofParts(members, first) : ""} ${encoder.member(field, first)}`;
  });
  const keys = encoder.source.constant(fields.map(({ key, oneof }) => oneof?.key ?? key));
  return encoder.source.compile(`function write(w, p, m, depth, partial) {
    ${messageCheck}
    let b = w.buffer, f = 0, k, v, x, n = 0;
    try {
      ${body.join("\n")}
    } catch (error) {
      throw within(error, ${keys}[f], k, depth);
    }
    v = m[${encoder.source.constant(stepsOf(declaration).unknown)}];
    if (typeof v !== "string") return p;
    p = w.space(p, v.length);
    return p + w.buffer.write(v, p, "latin1");
  }`);
}
