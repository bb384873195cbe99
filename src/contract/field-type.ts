import { oneOf } from "../core/options.js";
import type { DeclaredField, Kind, Notes } from "./kinds.js";
import { SCALARS, type Scalars } from "./scalars.js";

type MapKey = Exclude<keyof Scalars, "double" | "float" | "bytes">;
type FieldSpec = Omit<DeclaredField, "key" | "name" | "oneof">;

/** Stands for the message that `Ref` is or returns, so that a message's type can mention itself. */
export interface Reference<Ref> {
  readonly $ref: Ref;
}

/** A numbered field. `Label` is "single", "optional", "repeated", or a map's key type. */
export class Field<Item = unknown, Label extends string = string> {
  declare readonly types?: { item: Item; label: Label };
  readonly spec: FieldSpec;

  constructor(spec: FieldSpec) {
    this.spec = spec;
  }

  /** Tells "not set", as undefined, from the zero value. A message field does that without being asked. */
  optional(this: Field<Item, "single" | "message">): Field<Item, "optional"> {
    return this.#labelled("optional");
  }

  repeated(this: Field<Item, "single" | "message">): Field<Item, "repeated"> {
    return this.#labelled("repeated");
  }

  /** A map of these values: an object for string keys, and a Map for the others. */
  mapBy<Key extends MapKey>(this: Field<Item, "single" | "message">, key: Key): Field<Item, Key> {
    const keys = Object.keys(SCALARS).filter((name) => !["double", "float", "bytes"].includes(name));
    oneOf(...keys)(key, `field ${this.spec.number}: a map's key`);
    return this.#labelled("map", SCALARS[key]);
  }

  #labelled<New extends string>(label: FieldSpec["label"], mapKey?: Kind): Field<Item, New> {
    if (this.spec.label !== "single") {
      throw new TypeError(`field ${this.spec.number} is already ${this.spec.label}; wrap it in a message to nest it`);
    }
    return new Field({ ...this.spec, label, mapKey });
  }
}

/** At most one of several fields. Its value is `{ $case, value }`, or undefined. */
export class Oneof<Members = unknown> {
  readonly members: Members;
  readonly notes: Notes;

  constructor(members: Members, notes: Notes) {
    this.members = members;
    this.notes = notes;
  }
}

export type Shape = { readonly [key: string]: { readonly spec: unknown } | { readonly members: unknown } };

type Resolve<Item> =
  Item extends Reference<infer Ref>
    ? (Ref extends () => infer Made ? Made : Ref) extends { decode(bytes: Uint8Array): infer Value }
      ? Value
      : never
    : Item;

type Labelled<Item, Label> = Label extends "single"
  ? Item
  : Label extends "optional" | "message"
    ? Item | undefined
    : Label extends "repeated"
      ? Item[]
      : Label extends "string"
        ? { [key: string]: Item }
        : Map<Scalars[Label & MapKey], Item>;

type Case<Members, Key = keyof Members> = Key extends keyof Members
  ? Members[Key] extends { types?: { item: infer Item } }
    ? { $case: Key; value: Resolve<Item> }
    : never
  : never;

// With `& {}`, hovers and errors show the object itself in place of this name and the fields that it was made from.
/** The decoded form of a message with these fields. */
export type ValueOf<Fields> = {
  -readonly [Key in keyof Fields]: Fields[Key] extends { members: infer Members }
    ? Case<Members> | undefined
    : Fields[Key] extends { types?: { item: infer Item; label: infer Label } }
      ? Labelled<Resolve<Item>, Label>
      : never;
} & {};
