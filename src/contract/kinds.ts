import type { ProtoType } from "./proto-type.js";

/** What a field holds. */
export interface Kind<Value = unknown> {
  readonly type: ProtoType;
  /** The enum or message that the field names. A function, so that messages can refer to each other. */
  readonly declaration?: (() => Declaration) | undefined;
  /** Whether null is a value of it, and not a way to leave it out. */
  readonly holdsNull?: boolean;
  /** Refuses a value that is about to be sent as its message. */
  readonly check?: ((value: unknown) => void) | undefined;
  readonly plain?: Plain<Value> | undefined;
}

/** Lets a well-known message stand as a plain value. */
export interface Plain<Value, Message = unknown> {
  /** `earlier` is the value that the message was merged into, if the field came twice. */
  to(message: Message, earlier?: Value): Value;
  /** Gives every field of the message. */
  from(value: Value): Message;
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
  /** Without it, JSON has a field's name in lowerCamelCase, and an enum value's as it is. */
  readonly jsonName?: string | undefined;
}

export interface DeclaredField extends Member {
  /** Its property, or for a member of a oneof its `$case`. */
  readonly key: string;
  readonly kind: Kind;
  readonly label: "single" | "optional" | "repeated" | "map";
  readonly mapKey?: Kind | undefined;
  readonly oneof?: (Notes & { readonly key: string; readonly name: string }) | undefined;
  readonly features?: Features | undefined;
}

/** Where a field of proto2 or of an edition differs from one of proto3. */
export interface Features {
  readonly required: boolean;
  /** A list of numbers with a tag for each. */
  readonly expanded: boolean;
  /** A message between two tags, as a group is. */
  readonly delimited: boolean;
  /** Text that is not UTF-8 is let through. */
  readonly lenient: boolean;
  /** The default that it declares. */
  readonly fallback: unknown;
}

export interface DeclaringFile {
  readonly name: string;
  /** A serialized FileDescriptorSet of the file, after all that it imports. */
  readonly descriptorSet: Uint8Array;
}

interface DeclarationBase extends DeclarationOptions {
  /** Undefined if it belongs to whichever package uses it. */
  readonly package: string | undefined;
  /** Its name in the package: `Order`, or `Order.Line` for one declared inside `Order`. */
  readonly name: string;
  /** The packages that it has been placed in. */
  readonly homes: Set<string>;
  /** For a generated type, the file that declares it. A code-first contract imports that file. */
  readonly file?: DeclaringFile;
}

export interface MessageDeclaration extends DeclarationBase {
  readonly is: "message";
  readonly fields: readonly DeclaredField[];
  /** Whether other files may add fields to it. */
  readonly extensible?: boolean;
}

export interface EnumDeclaration extends DeclarationBase {
  readonly is: "enum";
  /** The first is the default. `key` is what stands for a value in TypeScript. */
  readonly values: readonly (Member & { readonly key: string })[];
  /** Whether a number that it does not list is an unknown field, and not a value. */
  readonly closed?: boolean;
  /** Whether a sender may also spell a value as the .proto file does. */
  readonly takesFullNames?: boolean;
}

export type Declaration = MessageDeclaration | EnumDeclaration;

/** The key under which a built message, enum or service keeps what it was built from. */
export const DECLARATION: unique symbol = Symbol.for("wirebeat.declaration");
