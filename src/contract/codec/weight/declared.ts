// The weight of what our own decoders make, from the declarations that they are compiled from.

import type { DeclaredField, Kind, MessageDeclaration } from "../../kinds.js";
import { ProtoType } from "../../proto-type.js";
import { enumIn, is64Bit, isPackable, keysByNumber, messageIn, wireOf } from "../layout.js";
import { tagOf, Wire } from "../tags.js";
import { BOX, EMPTY_LIST, EMPTY_MAP, GROWTH, MAP_ENTRY, OBJECT, PACKED_NUMBER, SLOT, slotsOf, VIEW } from "./costs.js";
import type { Scale } from "./scale.js";
import { type Price, type Prices, price, Scan } from "./scan.js";

/** A run of unknown fields is one string, joined to the runs before it. */
const RUN = 3 * BOX;
const UNKNOWN_GROUP: Prices = { of: () => UNKNOWN };
const UNKNOWN = price({ each: 2, opening: RUN, perByte: 1 });
const UNKNOWN_IN_GROUP = price({ ...UNKNOWN, inner: UNKNOWN_GROUP });

class Table implements Prices {
  /** A list, which V8 indexes faster than a Map while the tags are small. */
  readonly #byTag: Price[] = [];
  /** No byte of a message adds more than this to it. */
  steepest = RUN;
  readonly inner: Table[] = [];

  of(tag: number): Price {
    return this.#byTag[tag] ?? ((tag & 7) === Wire.START_GROUP ? UNKNOWN_IN_GROUP : UNKNOWN);
  }

  set(number: number, wire: number, cost: Price): void {
    const { each, opening, perByte, perVarint, closed, inner } = cost;
    this.#byTag[tagOf(number, wire)] = cost;
    if (inner instanceof Table) this.inner.push(inner);
    // A field takes at least two bytes.
    this.steepest = Math.max(this.steepest, (each + opening) / 2 + perByte + perVarint + (closed?.stranger ?? 0));
  }
}

export function emptyWeight({ fields }: MessageDeclaration): number {
  const slots = new Set(fields.map((field) => field.oneof ?? field)).size;
  const containers = fields.map(({ label, mapKey }) => {
    if (!mapKey) return label === "repeated" ? EMPTY_LIST : 0;
    return mapKey.type === ProtoType.STRING ? OBJECT : EMPTY_MAP;
  });
  return containers.reduce((sum: number, weight) => sum + weight, OBJECT + slotsOf(slots));
}

/** One value of a kind, without the slot that holds it. */
function valuePrice(kind: Kind): Price {
  switch (kind.type) {
    case ProtoType.MESSAGE:
      return price({ each: emptyWeight(messageIn(kind)), inner: tableOf(messageIn(kind)) });
    case ProtoType.STRING:
      return price({ each: BOX, perByte: 1 });
    case ProtoType.BYTES:
      return price({ each: VIEW });
    case ProtoType.ENUM:
      return price(enumIn(kind).closed ? { closed: { numbers: keysByNumber(enumIn(kind)), stranger: RUN } } : {});
    default:
      return price({ each: is64Bit(kind) || wireOf(kind) !== Wire.VARINT ? BOX : 0 });
  }
}

function addField(table: Table, field: DeclaredField): void {
  const { number, kind, label, mapKey, oneof, features } = field;
  const value = valuePrice(kind);
  const wire = wireOf(kind, features?.delimited);
  if (mapKey) {
    const entry = new Table();
    entry.set(1, wireOf(mapKey), valuePrice(mapKey));
    entry.set(2, wireOf(kind), value);
    // An entry without a value is given an empty one.
    table.set(number, Wire.SIZED, price({ each: MAP_ENTRY + value.each, inner: entry }));
  } else if (label === "repeated") {
    table.set(number, wire, price({ ...value, each: value.each + SLOT, opening: GROWTH }));
  } else {
    table.set(number, wire, price({ ...value, each: value.each + (oneof ? BOX + 2 * SLOT : 0) }));
  }
  if (!isPackable(field)) return;
  const item = is64Bit(kind) ? PACKED_NUMBER : SLOT;
  const items = wire === Wire.VARINT ? { perVarint: item } : { perByte: item / (wire === Wire.FIXED64 ? 8 : 4) };
  table.set(number, Wire.SIZED, price({ ...items, each: EMPTY_LIST, closed: value.closed }));
}

const tables = new WeakMap<MessageDeclaration, Table>();

function tableOf(declaration: MessageDeclaration): Table {
  const known = tables.get(declaration);
  if (known) return known;
  const table = new Table();
  tables.set(declaration, table);
  for (const field of declaration.fields) addField(table, field);
  return table;
}

export function declaredScale(declaration: MessageDeclaration): Scale {
  const table = tableOf(declaration);
  const reached = new Set([table]);
  let steepest = 0;
  // The loop also visits what it adds.
  for (const each of reached) {
    steepest = Math.max(steepest, Math.ceil(each.steepest));
    for (const inner of each.inner) reached.add(inner);
  }
  return {
    ceiling: (length) => length * steepest,
    weigh(bytes, limit) {
      const scan = new Scan(bytes, limit);
      // The decoder refuses malformed bytes at the same place, and says what is wrong with them.
      scan.run(table);
      return scan.weight;
    },
  };
}
