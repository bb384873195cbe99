import { aBoolean, aString, listOf, type Rule, type Rules, rule, shape } from "../core/options.js";
import type { DeclarationOptions, Member, Notes } from "./kinds.js";

export const notesRules: Rules<Notes> = { comment: aString, deprecated: aBoolean };
export const checkNotes: Rule = shape(notesRules);
export const checkDeclarationOptions: Rule = shape<DeclarationOptions>({
  ...notesRules,
  reserved: listOf(
    rule("a number, a [first, last] range or a name", (value) => {
      if (typeof value === "string") return /^[A-Za-z_]\w*$/.test(value);
      const [first, last] = Array.isArray(value) && value.length === 2 ? value : [value, value];
      return Number.isInteger(first) && Number.isInteger(last) && first <= last;
    }),
  ),
});

/** Splits `shop.v1.Order.Line` into its package, if it has one, and the rest. */
export function splitName(full: string, what: string): { package: string | undefined; name: string } {
  const [, prefix, name] =
    /^((?:[a-z][a-z0-9]*(?:_[a-z0-9]+)*\.)*)((?:[A-Z][A-Za-z0-9]*\.)*[A-Z][A-Za-z0-9]*)$/.exec(full) ?? [];
  if (name === undefined) {
    throw new TypeError(`${what} ${JSON.stringify(full)}: write its name as Name or lower_case.package.v1.Name`);
  }
  return { package: prefix?.slice(0, -1) || undefined, name };
}

export function checkKey(key: string, place: string): void {
  if (!/^[a-z][A-Za-z0-9]*(_[a-z0-9]+)*$/.test(key)) {
    throw new TypeError(`${place}: write its name in lowerCamelCase, with letters and digits only`);
  }
}

/** `homeURLPath` as `home_url_path`. */
export function snakeCase(name: string): string {
  return name.replace(/(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, "_").toLowerCase();
}

/** `ORDER_STATE_` for `Shop.OrderState`: what the names of its values start with in a .proto file. */
export function enumPrefix(name: string): string {
  return `${snakeCase(name.replace(/.*\./, "")).toUpperCase()}_`;
}

/** `first_name` as `firstName`: protobuf's rule for a field's name in JSON. */
export function camelCase(name: string): string {
  return name.replace(/_+(.?)/g, (_, letter: string) => letter.toUpperCase());
}

export function pascalCase(name: string): string {
  return camelCase(`_${name}`);
}

export function reservedRanges({ reserved = [] }: DeclarationOptions): (readonly [number, number])[] {
  return reserved.flatMap((each) => (typeof each === "string" ? [] : [typeof each === "number" ? [each, each] : each]));
}

/** Refuses a number or name that is out of range, reserved or used twice. */
export function checkMembers(
  owner: string,
  members: readonly (Member & { key: string })[],
  options: DeclarationOptions,
  [least, most]: readonly [number, number],
): void {
  const ranges = reservedRanges(options);
  for (const [index, [first, last]] of ranges.entries()) {
    if (first < least || last > most) throw new TypeError(`${owner}: reserved numbers go from ${least} to ${most}`);
    if (ranges.slice(0, index).some(([start, end]) => first <= end && last >= start)) {
      throw new TypeError(`${owner}: the reservation of ${first} overlaps another`);
    }
  }
  const names = (options.reserved ?? []).filter((each) => typeof each === "string");
  if (new Set(names).size < names.length) throw new TypeError(`${owner}: a name is reserved twice`);
  const taken = new Map<number | string, string>();
  for (const { key, name, number } of members) {
    const place = `${owner}.${key}`;
    if (!Number.isInteger(number) || number < least || number > most) {
      throw new TypeError(`${place}: its number must be a whole number from ${least} to ${most}, not ${number}`);
    }
    if (ranges.some(([first, last]) => number >= first && number <= last)) {
      throw new TypeError(`${place}: number ${number} is reserved`);
    }
    if (names.includes(name)) throw new TypeError(`${place}: the name ${name} is reserved`);
    // Names that differ only in underscores would share one name in JSON and in generated code.
    for (const [claim, shown] of [
      [number, `number ${number}`],
      [name.replaceAll("_", ""), `the name ${name}`],
    ] as const) {
      if (taken.has(claim)) throw new TypeError(`${place}: ${shown} is already used by ${taken.get(claim)}`);
      taken.set(claim, key);
    }
  }
}
