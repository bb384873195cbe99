import { anObject, aString, oneOf, shape } from "../core/options.js";
import { type Enumeration, enumKind, type UnknownValue } from "./enumeration.js";
import { Field, Oneof, type Reference } from "./field-type.js";
import { DECLARATION, type Kind, type MessageDeclaration, type Notes } from "./kinds.js";
import { declarationOf, messageKind, type Packed } from "./message.js";
import { checkNotes } from "./names.js";
import { SCALARS, type Scalars } from "./scalars.js";
import * as known from "./well-known.js";

type Maker<Item, Label extends string> = (number: number, notes?: Notes) => Field<Item, Label>;
type ScalarMakers = { readonly [Name in keyof Scalars]: Maker<Scalars[Name], "single"> };

export interface FieldMakers extends ScalarMakers {
  /** For a message that is declared later, or for this one, pass a function: `() => Node`. */
  message<Ref extends { readonly [DECLARATION]: MessageDeclaration } | (() => void)>(
    number: number,
    type: Ref,
    notes?: Notes,
  ): Field<Reference<Ref>, "message">;
  enum<Name extends string>(
    number: number,
    type: Enumeration<Name>,
    notes?: Notes,
  ): Field<Name | UnknownValue, "single">;
  oneof<Members extends Readonly<Record<string, { readonly spec: unknown }>>>(
    members: Members,
    notes?: Pick<Notes, "comment">,
  ): Oneof<Members>;
  /** `google.protobuf.Timestamp`, to the nanosecond. One outside the years 1 to 9999 is refused, sent or received. */
  readonly timestamp: Maker<known.Time, "message">;
  /** `google.protobuf.Timestamp` as a Date, which keeps only milliseconds. */
  readonly date: Maker<Date, "message">;
  /** `google.protobuf.Duration`. One of over 10,000 years is refused, sent or received. */
  readonly duration: Maker<known.Time, "message">;
  /** `google.protobuf.FieldMask`, as its paths. */
  readonly fieldMask: Maker<string[], "message">;
  /** `google.protobuf.Struct`, as a JSON object. */
  readonly struct: Maker<{ [key: string]: known.Json }, "message">;
  /** `google.protobuf.Value`, as any JSON value. */
  readonly json: Maker<known.Json, "message">;
  /** `google.protobuf.Any`. A message type's `pack` and `unpack` make and read its values. */
  readonly any: Maker<Packed, "message">;
  /**
   * An exact decimal, as text such as "19.99". It never passes through a binary fraction. On the wire it is the same as
   * `google.type.Decimal`.
   */
  readonly decimal: Maker<string, "message">;
  /** `google.protobuf.StringValue` and its kin, as the plain value. */
  wrapper<Name extends known.Wrapped>(number: number, scalar: Name, notes?: Notes): Field<Scalars[Name], "message">;
}

function make<Item, Label extends string>(kind: Kind, number: number, notes: Notes = {}): Field<Item, Label> {
  checkNotes(notes, `field ${number}: options`);
  return new Field({ ...notes, number, kind, label: "single" });
}

const { timestamp, date, duration, fieldMask, struct, json, any, decimal } = known;
const simple = Object.entries({ ...SCALARS, timestamp, date, duration, fieldMask, struct, json, any, decimal });

/** Makes a message's fields. Each takes its field number first. */
export const field: FieldMakers = {
  ...(Object.fromEntries(
    simple.map(([name, kind]) => [name, (number: number, notes?: Notes) => make(kind, number, notes)]),
  ) as unknown as FieldMakers),

  message(number, type, notes) {
    const place = `field ${number}: its type`;
    let found = typeof type === "function" ? undefined : declarationOf(type, place);
    const find = (): MessageDeclaration => {
      found ??= declarationOf((type as () => unknown)(), place);
      return found;
    };
    return make(messageKind(find), number, notes);
  },

  enum(number, type, notes) {
    if (type?.[DECLARATION]?.is !== "enum") throw new TypeError(`field ${number}: its type must be an enumeration()`);
    return make(enumKind(type), number, notes);
  },

  oneof(members, notes = {}) {
    anObject(members, "a oneof's fields");
    shape({ comment: aString })(notes, "a oneof's options");
    return new Oneof(members, notes);
  },

  wrapper(number, scalar, notes) {
    oneOf(...Object.keys(known.wrappers))(scalar, `field ${number}: the wrapped type`);
    return make(known.wrappers[scalar], number, notes);
  },
};
