// Generates a message's `read`. In that code `r` is the reader, `b` its buffer and `p` the place in it. Each property
// of the message gathers in a variable, `x` is the value just read, `n` a length, and `u` the unknown fields.
// The latest run of those, from `from` to `to`, is added only once it has ended.

import type { DeclaredField, Kind, MessageDeclaration } from "../kinds.js";
import { ProtoType } from "../proto-type.js";
import { construction, type Property } from "./construction.js";
import {
  define,
  enumIn,
  given,
  givenCode,
  hasPresence,
  isPackable,
  keysByNumber,
  messageIn,
  type Steps,
  type StepsOf,
  wireOf,
  zeroOf,
} from "./layout.js";
import { cutShort } from "./message-reader.js";
import { tooDeep } from "./reading.js";
import { quote, Source } from "./source.js";
import { MAX_DEPTH, tagOf, varintBytes, Wire } from "./tags.js";

const view = new DataView(new ArrayBuffer(8));
const HELPERS = { cutShort, define, given, tooDeep, view };

// A read may pass the end of its message, or of the buffer. Each loop checks afterwards that it ended exactly.
const exact = (into: string): string => `if ((${into} = b[p]) < 128) p++; else { ${into} = r.exact(p); p = r.pos; }`;
const size = (end: string): string => `${exact("n")} if (n > ${end} - p) throw cutShort();`;
const byReader = (method: string): string => `r.pos = p; x = r.${method}(); p = r.pos;`;
const word = (at: number): string =>
  `b[p + ${at}] | b[p + ${at + 1}] << 8 | b[p + ${at + 2}] << 16 | b[p + ${at + 3}] << 24`;
const varint = (method: string): string => `if ((x = b[p]) < 128) p++;
  else if ((y = b[p + 1]) < 128) { x = x & 127 | y << 7; p += 2; }
  else if (b[p + 2] < 128) { x = x & 127 | (y & 127) << 7 | b[p + 2] << 14; p += 3; }
  else { ${byReader(method)} }`;
const END_RUN = "if (to > from) u += b.latin1Slice(from, to);";
const KEEP = `if (start !== to) { ${END_RUN} from = start; } to = p;`;
const EIGHT_BYTES = `view.setInt32(0, ${word(0)}, true); view.setInt32(4, ${word(4)}, true); p += 8;`;

const NUMBERS: Partial<Record<ProtoType, string>> = {
  [ProtoType.UINT32]: varint("uint32"),
  [ProtoType.INT32]: varint("int32"),
  [ProtoType.SINT32]: `${varint("int32")} x = x >>> 1 ^ -(x & 1);`,
  [ProtoType.UINT64]: byReader("uint64"),
  [ProtoType.INT64]: byReader("int64"),
  [ProtoType.SINT64]: byReader("sint64"),
  [ProtoType.BOOL]: `if (b[p] < 128) x = b[p++] !== 0; else { ${byReader("bool")} }`,
  [ProtoType.FIXED32]: `x = (${word(0)}) >>> 0; p += 4;`,
  [ProtoType.SFIXED32]: `x = ${word(0)}; p += 4;`,
  [ProtoType.FLOAT]: `view.setInt32(0, ${word(0)}, true); p += 4; x = view.getFloat32(0, true);`,
  [ProtoType.DOUBLE]: `${EIGHT_BYTES} x = view.getFloat64(0, true);`,
  [ProtoType.FIXED64]: `${EIGHT_BYTES} x = view.getBigUint64(0, true);`,
  [ProtoType.SFIXED64]: `${EIGHT_BYTES} x = view.getBigInt64(0, true);`,
};

const GETTERS: Partial<Record<ProtoType, keyof DataView & string>> = {
  [ProtoType.FIXED32]: "getUint32",
  [ProtoType.SFIXED32]: "getInt32",
  [ProtoType.FLOAT]: "getFloat32",
  [ProtoType.DOUBLE]: "getFloat64",
  [ProtoType.FIXED64]: "getBigUint64",
  [ProtoType.SFIXED64]: "getBigInt64",
};

const isClosed = (kind: Kind): boolean => kind.type === ProtoType.ENUM && enumIn(kind).closed === true;
/** Code for an empty list or map. Undefined for other fields. */
export const emptyOf = ({ label, mapKey }: DeclaredField): string | undefined =>
  label === "repeated" ? "[]" : mapKey && (mapKey.type === ProtoType.STRING ? "{}" : "new Map()");

/** Where a value is read: what it must end by, what it merges into, and how much deeper it lies. */
interface Place {
  readonly end: string;
  readonly earlier: string;
  readonly levels: number;
}

const IN_MESSAGE: Place = { end: "end", earlier: "undefined", levels: 1 };

class Decoder {
  readonly source = new Source(HELPERS);
  readonly #stepsOf: StepsOf;

  constructor(stepsOf: StepsOf) {
    this.#stepsOf = stepsOf;
  }

  /** The cases of the switch on tags that fill the variable `v` from a field. */
  cases(field: DeclaredField, v: string): string {
    const { key, number, kind, label, mapKey, oneof, features } = field;
    if (mapKey) return `case ${tagOf(number, Wire.SIZED)}: { ${this.#entry(field, mapKey, v)} continue; }`;
    const [earlier, store] = oneof
      ? [`(${v}?.$case === ${quote(key)} ? ${v}.value : undefined)`, `${v} = { $case: ${quote(key)}, value: x };`]
      : label === "repeated"
        ? ["undefined", `if (${v} === undefined) ${v} = [x]; else ${v}.push(x);`]
        : [v, `${v} = x;`];
    const read = this.#value(field, kind, { ...IN_MESSAGE, earlier });
    const stranger = isClosed(kind) ? `if (x === undefined) { ${KEEP} continue; }` : "";
    const one = `case ${tagOf(number, wireOf(kind, features?.delimited))}: { ${read} ${stranger} ${store} continue; }`;
    return isPackable(field)
      ? `${one} case ${tagOf(number, Wire.SIZED)}: { ${this.#packed(field, v)} continue; }`
      : one;
  }

  zero(kind: Kind): string {
    const zero = zeroOf(kind);
    return zero === undefined ? "undefined" : this.source.constant(zero);
  }

  #packed(field: DeclaredField, v: string): string {
    const { kind, number } = field;
    const read = this.#value(field, kind, IN_MESSAGE);
    const wire = wireOf(kind);
    const start = `${size("end")} const stop = p + n;`;
    if (isClosed(kind)) {
      const ownTag = quote(String.fromCharCode(...varintBytes(tagOf(number, Wire.VARINT))));
      return `${start} ${v} ??= []; ${END_RUN} from = to = 0;
        while (p < stop) {
          const item = p; ${read}
          if (x !== undefined) ${v}.push(x); else u += ${ownTag} + b.latin1Slice(item, p);
        }
        if (p !== stop) throw cutShort();`;
    }
    // Counting a long run of varints costs more than cutting its list to size afterwards.
    const count =
      wire === Wire.VARINT
        ? "stop - p > 64 ? stop - p : r.countVarints(p, stop)"
        : `(stop - p) >>> ${wire === Wire.FIXED64 ? 3 : 2}`;
    const getter = GETTERS[kind.type];
    const width = wire === Wire.FIXED64 ? 8 : 4;
    // A DataView is the fastest way to read a long run, and too costly to make for a short one.
    const longRun = `if (stop - p > 256) {
      const run = new DataView(b.buffer, b.byteOffset, stop);
      for (; p + ${width} <= stop; p += ${width}) list[i++] = run.${getter}(p, true);
    }`;
    // In a function of its own, V8 keeps the numbers unboxed and optimizes the loop early.
    const packed = this.source.declare(`(r, p, stop, list) => {
      const b = r.buf;
      let i = 0;
      if (list === undefined) list = new Array(${count}); else i = list.length;
      ${getter ? longRun : ""}
      while (p < stop) { let x, y; ${read} list[i++] = x; }
      if (p !== stop) throw cutShort();
      if (list.length !== i) list.length = i;
      return list;
    }`);
    return `${start} ${v} = ${packed}(r, p, stop, ${v}); p = stop;`;
  }

  #entry(field: DeclaredField, mapKey: Kind, v: string): string {
    const { kind } = field;
    const place = { end: "stop", earlier: "item", levels: 2 };
    const absent =
      kind.type === ProtoType.MESSAGE
        ? `if (item === undefined) { ${this.#message(kind, "p, p", 0, place)} item = x; }`
        : isClosed(kind)
          ? `if (item === undefined) { ${KEEP} continue; }`
          : "";
    const store =
      mapKey.type === ProtoType.STRING
        ? `if (key === "__proto__") define(${v}, key, item); else ${v}[key] = item;`
        : `${v}.set(key, item);`;
    return `${size("end")} const stop = p + n;
      let key = ${this.zero(mapKey)}, item = ${this.zero(kind)};
      while (p < stop) {
        ${exact("tag")}
        if (tag === ${tagOf(1, wireOf(mapKey))}) { ${this.#value(field, mapKey, place)} key = x; }
        else if (tag === ${tagOf(2, wireOf(kind))}) { ${this.#value(field, kind, place)} item = x; }
        else p = r.pass(tag, p, stop, depth + 1);
      }
      if (p !== stop) throw cutShort();
      ${absent} ${v} ??= ${emptyOf(field)}; ${store}`;
  }

  /** Reads into `x`. That is undefined for a number that a closed enum does not list. */
  #value({ number, features }: DeclaredField, kind: Kind, place: Place): string {
    switch (kind.type) {
      case ProtoType.STRING:
        return `${size(place.end)} x = r.text(p, p += n, ${!features?.lenient});`;
      case ProtoType.BYTES:
        return `${size(place.end)} x = r.ownBytes(p, p += n);`;
      case ProtoType.ENUM: {
        const keys = this.source.constant(keysByNumber(enumIn(kind)));
        return `${varint("int32")} x = ${keys}.get(x)${isClosed(kind) ? "" : " ?? x"};`;
      }
      case ProtoType.MESSAGE:
        return features?.delimited
          ? `${this.#message(kind, "p, end", tagOf(number, Wire.END_GROUP), place)} p = r.pos;`
          : size(place.end) + this.#message(kind, "p, p += n", 0, place);
      default:
        return NUMBERS[kind.type] as string;
    }
  }

  #message(kind: Kind, range: string, closing: number, { earlier, levels }: Place): string {
    const steps = this.source.constant(this.#stepsOf(messageIn(kind)));
    const read = (into: string): string => `${steps}.read(r, ${range}, depth + ${levels}, ${into}, ${closing})`;
    if (!kind.plain) return `x = ${read(earlier)};`;
    const plain = this.source.constant(kind.plain);
    return `x = ${earlier}; x = ${plain}.to(${read(`x === undefined ? x : ${plain}.from(x)`)}, x);`;
  }
}

export function compileRead(declaration: MessageDeclaration, stepsOf: StepsOf): Steps["read"] {
  const decoder = new Decoder(stepsOf);
  const { source } = decoder;
  const { fields } = declaration;
  const unknown = source.constant(stepsOf(declaration).unknown);
  // The members of a oneof share the variable of the first.
  const variableOf = (field: DeclaredField): string =>
    `v${field.oneof ? fields.findIndex(({ oneof }) => oneof === field.oneof) : fields.indexOf(field)}`;
  const [starts, merges, finishes]: [string[], string[], string[]] = [[], [], []];
  const properties: Property[] = [];
  for (const [index, field] of fields.entries()) {
    const v = variableOf(field);
    if (v !== `v${index}`) continue;
    const empty = emptyOf(field);
    starts.push(`let ${v} = ${empty || hasPresence(field) ? "undefined" : decoder.zero(field.kind)};`);
    merges.push(`${v} = ${givenCode("earlier", field)};`);
    properties.push({ field, value: empty ? `${v} ?? ${empty}` : v });
    if (field.features?.required) {
      finishes.push(`if (${v} === undefined) r.lacks(m, ${quote(`${declaration.name}.${field.name}`)});`);
    }
  }
  const cases = fields.map((field) => decoder.cases(field, variableOf(field)));
  return source.compile(`function read(r, p, end, depth, earlier, closing) {
    if (depth > ${MAX_DEPTH}) throw tooDeep();
    const b = r.buf;
    let u = "", from = 0, to = 0, tag = 0, n = 0, y = 0, x;
    ${starts.join(" ")}
    if (earlier !== undefined) { ${merges.join(" ")} u = earlier[${unknown}] ?? ""; r.incomplete?.delete(earlier); }
    while (p < end) {
      const start = p;
      ${exact("tag")}
      switch (tag) { ${cases.join("\n")} }
      if (tag === closing && closing !== 0 && p <= end) { closing = 0; end = r.pos = p; break; }
      p = r.pass(tag, p, end, depth);
      ${KEEP}
    }
    if (p !== end || closing !== 0) throw cutShort();
    ${END_RUN}
    ${construction(properties, source)}
    ${finishes.join("\n")}
    if (u !== "") m[${unknown}] = u;
    return m;
  }`);
}
