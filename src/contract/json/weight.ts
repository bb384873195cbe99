// Weighs what JSON would decode to, at the prices of the binary form, in one pass that keeps no values.

import { is64Bit, messageIn } from "../codec/layout.js";
import { MAX_DEPTH } from "../codec/tags.js";
import { within } from "../codec/value-error.js";
import { BOX, GROWTH, MAP_ENTRY, SLOT, VIEW } from "../codec/weight/costs.js";
import { emptyWeight } from "../codec/weight/declared.js";
import { checkWeight } from "../codec/weight/limit.js";
import type { DeclaredField, Kind, MessageDeclaration } from "../kinds.js";
import { ProtoType } from "../proto-type.js";
import { SCALARS } from "../scalars.js";
import { heldType, readHeld } from "./any.js";
import { extensionNamed } from "./extensions.js";
import { fieldNumbered, namesOf, type OwnForm, ownFormOf } from "./layout.js";
import { type JsonReader, LIST_END, LIST_START, OBJECT_END, OBJECT_START, tooDeep } from "./reader.js";
import { memberOfValue } from "./well-known.js";

const ONEOF = BOX + 2 * SLOT;
/** No byte of scalars, lists and maps adds more than this. */
const LEAST_STEEPNESS = 64;
/** Two brackets in a Value are two messages and a list. */
const VALUE_STEEPNESS = 256;

const BOXED = new Set(
  Object.values(SCALARS)
    .filter((kind) => is64Bit(kind) || kind.type === ProtoType.DOUBLE || kind.type === ProtoType.FLOAT)
    .map(({ type }) => type),
);

interface Facts {
  readonly form: OwnForm | undefined;
  readonly empty: number;
  steepest?: number;
}

const facts = new WeakMap<MessageDeclaration, Facts>();

function factsOf(declaration: MessageDeclaration): Facts {
  const known = facts.get(declaration);
  if (known) return known;
  const found = { form: ownFormOf(declaration), empty: emptyWeight(declaration) };
  facts.set(declaration, found);
  return found;
}

/** The most that a byte of a message's JSON can weigh. Infinity if it can name types that are not declared in it. */
export function steepestOf(top: MessageDeclaration): number {
  const own = factsOf(top);
  if (own.steepest !== undefined) return own.steepest;
  let steepest = LEAST_STEEPNESS;
  const reached = new Set([top]);
  // The loop also visits what it adds.
  for (const declaration of reached) {
    const { form, empty } = factsOf(declaration);
    const most = form === "Any" || declaration.extensible ? Infinity : form === "Value" ? VALUE_STEEPNESS : 0;
    // A message takes at least two bytes.
    steepest = Math.max(steepest, most, Math.ceil((empty + ONEOF) / 2));
    for (const { kind } of declaration.fields) if (kind.type === ProtoType.MESSAGE) reached.add(messageIn(kind));
  }
  own.steepest = steepest;
  return steepest;
}

/** Throws TooHeavy as soon as the limit is passed. It refuses what it cannot follow, and leaves the rest to the decoder. */
export class Weighing {
  weight = 0;
  readonly #reader: JsonReader;
  readonly #limit: number;

  constructor(reader: JsonReader, limit: number) {
    this.#reader = reader;
    this.#limit = limit;
  }

  /** What the message holds, without the message itself. */
  message(declaration: MessageDeclaration, depth: number): void {
    if (depth > MAX_DEPTH) tooDeep();
    switch (factsOf(declaration).form) {
      case undefined:
        this.#members(declaration, depth);
        break;
      case "Any":
        this.#any(depth);
        break;
      case "Value":
        this.field(fieldNumbered(declaration, memberOfValue(this.#reader)), depth);
        break;
      case "Bare":
        this.field(fieldNumbered(declaration, 1), depth);
        break;
      case "FieldMask":
        // Each byte may be a comma, and so a path.
        this.#add(this.#skip() * (BOX + SLOT));
        break;
      default:
        this.#skip();
        this.#add(BOX);
    }
  }

  field({ kind, label, mapKey, oneof }: DeclaredField, depth: number): void {
    const reader = this.#reader;
    if (reader.null()) return;
    if (!mapKey && label !== "repeated") {
      if (oneof) this.#add(ONEOF);
      this.#item(kind, depth + 1);
      return;
    }
    if (!reader.enter(mapKey ? OBJECT_START : LIST_START)) return;
    if (!mapKey) this.#add(GROWTH);
    let place: string | number | undefined;
    let count = 0;
    try {
      do {
        place = mapKey ? reader.key() : count++;
        this.#add(typeof place === "string" ? MAP_ENTRY + BOX + place.length : SLOT);
        this.#item(kind, depth + (mapKey ? 2 : 1));
      } while (reader.more(mapKey ? OBJECT_END : LIST_END));
    } catch (error) {
      throw place === undefined ? error : within(error, "", place, depth);
    }
  }

  #members(declaration: MessageDeclaration, depth: number): void {
    const reader = this.#reader;
    const { read } = namesOf(declaration);
    if (!reader.enter(OBJECT_START)) return;
    do {
      const key = reader.key();
      const own = read.get(key);
      const field = own ?? extensionNamed(reader, declaration, key);
      const start = reader.pos;
      try {
        if (field) this.field(field, depth);
        else reader.skip();
      } catch (error) {
        throw field ? within(error, key, undefined, depth) : error;
      }
      // An extension is also kept as bytes.
      if (field && !own) this.#add(reader.pos - start);
    } while (reader.more(OBJECT_END));
  }

  /** What it holds is made as a value, and then as bytes. */
  #any(depth: number): void {
    const reader = this.#reader;
    const start = reader.pos;
    const held = heldType(reader);
    if (held) {
      this.#add(factsOf(held.declaration).empty + BOX + VIEW);
      readHeld(reader, held, depth, () => this.message(held.declaration, depth + 1));
    } else reader.skip();
    this.#add(reader.pos - start);
  }

  #item(kind: Kind, depth: number): void {
    switch (kind.type) {
      case ProtoType.MESSAGE:
        this.#add(factsOf(messageIn(kind)).empty);
        this.message(messageIn(kind), depth);
        break;
      case ProtoType.STRING:
        this.#add(BOX + this.#skip());
        break;
      default:
        this.#skip();
        this.#add(kind.type === ProtoType.BYTES ? VIEW : BOXED.has(kind.type) ? BOX : 0);
    }
  }

  /** Returns how many bytes it passed. */
  #skip(): number {
    const start = this.#reader.pos;
    this.#reader.skip();
    return this.#reader.pos - start;
  }

  #add(weight: number): void {
    this.weight = checkWeight(this.weight + weight, this.#limit);
  }
}
