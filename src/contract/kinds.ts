import type { FieldDescriptorProto_Type as ProtoType } from "@bufbuild/protobuf/wkt";

/** What a field holds, and how its values pass to and from the objects that protobufjs reads and writes. */
export interface Kind<Value = unknown> {
  readonly type: ProtoType;
  /** The enum or message that the field names. A function, so that messages can refer to each other. */
  readonly declaration?: (() => Declaration) | undefined;
  /** Whether null is a value of it, and not a way to leave it out. */
  readonly holdsNull?: boolean;
  /** Throws a TypeError that says what it takes. */
  toWire(value: unknown, depth: number): unknown;
  /** Is given undefined for a scalar that was not sent. */
  fromWire(wire: never): Value;
}

export interface Notes {
  /** Shown in the emitted .proto file and by reflection. */
  readonly comment?: string | undefined;
  readonly deprecated?: boolean | undefined;
}

/** A number, an inclusive range or a name that must never be used again. */
export type Reservation = number | readonly [number, number] | string;

export interface DeclarationOptions extends Notes {
  readonly reserved?: readonly Reservation[] | undefined;
}

/** One numbered member: a message's field or an enum's value. */
export interface Member extends Notes {
  /** As the .proto file spells it. */
  readonly name: string;
  readonly number: number;
}

export interface DeclaredField extends Member {
  /** Its property, or for a member of a oneof its `$case`. */
  readonly key: string;
  readonly kind: Kind;
  readonly label: "single" | "optional" | "repeated" | "map";
  readonly mapKey?: Kind | undefined;
  readonly oneof?: (Notes & { readonly key: string; readonly name: string }) | undefined;
}

interface DeclarationBase extends DeclarationOptions {
  /** Undefined if it belongs to whichever package uses it. */
  readonly package: string | undefined;
  /** Its name in the package: `Order`, or `Order.Line` for one declared inside `Order`. */
  readonly name: string;
  /** The packages that it has been placed in. */
  readonly homes: Set<string>;
}

export interface MessageDeclaration extends DeclarationBase {
  readonly is: "message";
  readonly fields: readonly DeclaredField[];
}

export interface EnumDeclaration extends DeclarationBase {
  readonly is: "enum";
  readonly values: readonly Member[];
}

export type Declaration = MessageDeclaration | EnumDeclaration;

/** The key under which a built message, enum or service keeps what it was built from. */
export const DECLARATION: unique symbol = Symbol.for("wirebeat.declaration");

export function refuse(expected: string, value: unknown): never {
  const shown =
    typeof value === "number" || typeof value === "bigint" || value === null || value === undefined
      ? String(value)
      : `${typeof value === "object" ? "an" : "a"} ${typeof value}`;
  throw new TypeError(`must be ${expected}, not ${shown}`);
}
