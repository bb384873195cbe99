import { anObject, shape } from "../core/options.js";
import { DECLARATION, type DeclarationOptions, type EnumDeclaration, type Kind, type Notes } from "./kinds.js";
import { checkDeclarationOptions, checkMembers, enumPrefix, notesRules, splitName } from "./names.js";
import { ProtoType } from "./proto-type.js";

/** The number of a value that a newer contract added. It can be passed on unchanged. */
export type UnknownValue = number & { readonly unknownValue: true };

/** An enum made by `enumeration`. Its values are their names. */
export interface Enumeration<Name extends string = string> {
  readonly names: readonly Name[];
  readonly [DECLARATION]: EnumDeclaration;
}

type ValueSpec = number | (Notes & { readonly number: number });
type Zero<Values> = Extract<Values[keyof Values], 0 | { readonly number: 0 }> extends never ? "UNSPECIFIED" : never;

const checkValue = shape({ ...notesRules, number() {} });

/** Declares an enum. Unless a value is 0, `UNSPECIFIED` is. In .proto, each name gets the enum's name as a prefix. */
export function enumeration<const Values extends Readonly<Record<string, ValueSpec>>>(
  name: string,
  values: Values,
  options: DeclarationOptions = {},
): Enumeration<(keyof Values & string) | Zero<Values>> {
  const names = splitName(name, "enum");
  anObject(values, `${name}: the values`);
  checkDeclarationOptions(options, `${name}: options`);
  const prefix = enumPrefix(names.name);
  const spell = (key: string): string => (key.startsWith(prefix) ? key : prefix + key);
  const given = Object.entries(values).map(([key, spec]) => {
    if (!/^[A-Z][A-Z0-9]*(_[A-Z0-9]+)*$/.test(key)) {
      throw new TypeError(`${name}.${key}: write its name in UPPER_SNAKE_CASE`);
    }
    if (typeof spec !== "number") checkValue(spec, `${name}.${key}`);
    return { ...(typeof spec === "number" ? { number: spec } : spec), key, name: spell(key) };
  });
  const zero = given.find(({ number }) => number === 0) ?? {
    key: "UNSPECIFIED",
    name: spell("UNSPECIFIED"),
    number: 0,
  };
  // proto3 wants the zero value first.
  const members = [zero, ...given.filter((member) => member !== zero)];
  const reserved = options.reserved?.map((each) => (typeof each === "string" ? spell(each) : each));
  checkMembers(name, members, { reserved }, [-(2 ** 31), 2 ** 31 - 1]);
  return {
    names: members.map(({ key }) => key) as never,
    [DECLARATION]: { is: "enum", ...options, ...names, reserved, values: members, homes: new Set() },
  };
}

export function enumKind<Name extends string>(type: Enumeration<Name>): Kind<Name | UnknownValue> {
  return { type: ProtoType.ENUM, declaration: () => type[DECLARATION] };
}
