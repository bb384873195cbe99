import { entriesOf } from "./method-table.js";

/** Checks one option's value, and throws a TypeError that starts with `place`. */
export type Rule = (value: unknown, place: string) => void;

/** A rule for every option of a type, so that none can be added without one. */
export type Rules<Options> = { readonly [Key in keyof Required<Options>]: Rule };

export function rule(expected: string, test: (value: unknown) => boolean): Rule {
  return (value, place) => {
    if (test(value)) return;
    const shown =
      typeof value === "string" ? JSON.stringify(value) : typeof value === "object" ? "that" : String(value);
    throw new TypeError(`${place} must be ${expected}, not ${shown}`);
  };
}

export function numberFrom(least: number, most: number): Rule {
  const expected = most === Infinity ? `a number of at least ${least}` : `a number from ${least} to ${most}`;
  return rule(expected, (value) => typeof value === "number" && value >= least && value <= most);
}

export function integerFrom(least: number, most = 2 ** 31 - 1): Rule {
  return rule(
    `a whole number from ${least} to ${most}`,
    (value) => Number.isInteger(value) && (value as number) >= least && (value as number) <= most,
  );
}

export function oneOf(...choices: readonly string[]): Rule {
  return rule(choices.map((choice) => `"${choice}"`).join(" or "), (value) => choices.includes(value as string));
}

export const aBoolean: Rule = rule("true or false", (value) => typeof value === "boolean");
export const aString: Rule = rule("a string", (value) => typeof value === "string");
export const aFunction: Rule = rule("a function", (value) => typeof value === "function");
export const anObject: Rule = rule("an object", (value) => typeof value === "object" && value !== null);
/** A time in milliseconds that a timer can hold. */
export const aDuration: Rule = numberFrom(1, 2 ** 31 - 1);

export function listOf(item: Rule): Rule {
  return (value, place) => {
    rule("an array", Array.isArray)(value, place);
    for (const [index, entry] of (value as unknown[]).entries()) item(entry, `${place}[${index}]`);
  };
}

export function recordOf(item: Rule): Rule {
  return (value, place) => {
    anObject(value, place);
    // Its entries are no properties, so it would pass for an empty table.
    if (value instanceof Map) throw new TypeError(`${place} must be a plain object, not a Map`);
    for (const [key, entry] of entriesOf(value as Record<string, unknown>)) item(entry, `${place}["${key}"]`);
  };
}

/** A record whose keys name services or methods. */
export function aMethodTable(item: Rule): Rule {
  const aName = rule('"package.Service" or "package.Service/Method"', (name) =>
    /^[A-Za-z_][\w.]*(\/[\w$]+)?$/.test(name as string),
  );
  return (value, place) => {
    recordOf(item)(value, place);
    for (const name in value as object) aName(name, `each key of ${place}`);
  };
}

export function orFalse(other: Rule): Rule {
  return (value, place) => {
    if (value !== false) other(value, place);
  };
}

/** An object of options. A misspelt one is an error, since ignoring it would quietly change behaviour. */
export function shape<Options>(rules: Rules<Options>): Rule {
  return (value, place) => {
    anObject(value, place);
    for (const [key, entry] of Object.entries(value as object)) {
      if (!Object.hasOwn(rules, key)) {
        throw new TypeError(`${place} has no option "${key}"; it takes ${Object.keys(rules).join(", ")}`);
      }
      if (entry !== undefined) rules[key as keyof Options](entry, `${place}.${key}`);
    }
  };
}

/** `defaults`, overridden by the options that are not undefined. */
export function withDefaults<Options extends object>(defaults: Options, given: Partial<Options> = {}): Options {
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  return { ...defaults, ...Object.fromEntries(entries) };
}
