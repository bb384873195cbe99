// buf.validate's rules as keywords. A rule that no keyword says exactly is left out, so that a schema refuses no
// request that the rules allow.

import { type DescEnum, ScalarType } from "@bufbuild/protobuf";
import type { FieldRules, TypeRules } from "./annotations.js";
import { NOT_FINITE, namesSchema, realSchema, scalarSchema } from "./forms.js";
import { meet, type Schema } from "./json-schema.js";
import { literalPattern, portablePattern } from "./patterns.js";

/** The values that pass some rules. */
export interface Ruled {
  readonly schema: Schema;
  /** The schema of the value that a field without presence has when it is left out. */
  readonly zero: Schema;
  readonly takesZero: boolean;
}

type Check = readonly [keywords: Schema, takesZero: boolean];

function ruled(base: Schema, zero: Schema, checks: readonly Check[]): Ruled {
  const schema = meet(base, ...checks.map(([keywords]) => keywords));
  return { schema, zero, takesZero: checks.every(([, takesZero]) => takesZero) };
}

/** A check for each of these rules that is set. */
function checksOf(rules: TypeRules, makers: Readonly<Record<string, (value: never) => Check | undefined>>): Check[] {
  return Object.entries(makers).flatMap(([name, make]) => {
    const check = rules[name] === undefined ? undefined : make(rules[name] as never);
    return check ? [check] : [];
  });
}

const least =
  (keyword: string) =>
  (count: string): Check => [{ [keyword]: Number(count) }, Number(count) === 0];
const most =
  (keyword: string) =>
  (count: string): Check => [{ [keyword]: Number(count) }, true];
/** For a rule that has no keyword, and still shows that the field cannot be left out. */
const someBytes = (count: string): Check | undefined => (Number(count) > 0 ? [{ minLength: 1 }, false] : undefined);
const flag =
  (keywords: Schema) =>
  (on: boolean): Check | undefined =>
    on ? [keywords, false] : undefined;
const matching = (pattern: string): Check => [{ pattern }, new RegExp(pattern, "u").test("")];
const hex = (...counts: number[]): string => `^${counts.map((count) => `[0-9a-fA-F]{${count}}`).join("-")}$`;

const STRING_RULES: Parameters<typeof checksOf>[1] = {
  const: (text: string) => [{ const: text }, text === ""],
  in: (texts: string[]) => [{ enum: [...new Set(texts)] }, texts.includes("")],
  notIn: (texts: string[]) => [{ not: { enum: [...new Set(texts)] } }, !texts.includes("")],
  len: (count: string) => [{ minLength: Number(count), maxLength: Number(count) }, Number(count) === 0],
  minLen: least("minLength"),
  maxLen: most("maxLength"),
  lenBytes: someBytes,
  minBytes: someBytes,
  pattern(re2: string) {
    const pattern = portablePattern(re2);
    return pattern === undefined ? undefined : matching(pattern);
  },
  prefix: (text: string) => matching(`^${literalPattern(text)}`),
  suffix: (text: string) => matching(`${literalPattern(text)}$`),
  contains: (text: string) => matching(literalPattern(text)),
  notContains: (text: string) => [{ not: { pattern: literalPattern(text) } }, text !== ""],
  uuid: flag({ format: "uuid", pattern: hex(8, 4, 4, 4, 12) }),
  tuuid: flag({ pattern: hex(32) }),
  ulid: flag({ pattern: "^[0-7][0-9A-HJKMNP-TV-Za-hjkmnp-tv-z]{25}$" }),
  // A format is a hint, which refuses nothing.
  ...Object.fromEntries(["email", "hostname", "ipv4", "ipv6", "uri"].map((format) => [format, flag({ format })])),
};

/** `nonZero` is what `required` means for a field without presence. */
export function ruledScalar(scalar: ScalarType, fieldRules: FieldRules, nonZero: boolean): Ruled {
  const rules = (fieldRules[ScalarType[scalar].toLowerCase()] ?? {}) as TypeRules;
  const base = scalarSchema(scalar);
  if (scalar === ScalarType.BOOL) {
    const checks = checksOf(rules, { const: (only: boolean) => [{ const: only }, !only] });
    return ruled(base, { const: false }, withSome(checks, nonZero, { const: true }));
  }
  if (scalar !== ScalarType.STRING && scalar !== ScalarType.BYTES) return ruledNumber(scalar, rules, nonZero);
  const makers = scalar === ScalarType.STRING ? STRING_RULES : { len: someBytes, minLen: someBytes };
  return ruled(base, { const: "" }, withSome(checksOf(rules, makers), nonZero, { minLength: 1 }));
}

function withSome(checks: readonly Check[], nonZero: boolean, some: Schema): readonly Check[] {
  return nonZero && checks.every(([, takesZero]) => takesZero) ? [...checks, [some, false]] : checks;
}

/** Whether a number passes `const`, `in`, `not_in`, `finite` and the bounds. */
function passes(rules: TypeRules, value: number): boolean {
  const lists = (name: string): boolean => [rules[name]].flat().some((each) => Number(each) === value);
  const { gt, gte, lt, lte } = rules;
  const above = gt !== undefined ? value > Number(gt) : gte === undefined || value >= Number(gte);
  const below = lt !== undefined ? value < Number(lt) : lte === undefined || value <= Number(lte);
  return (
    (isReversed(rules) ? above || below : above && below) &&
    ["const", "in"].every((name) => rules[name] === undefined || lists(name)) &&
    !lists("notIn") &&
    (!rules.finite || Number.isFinite(value))
  );
}

/** Bounds the wrong way round ask for a value outside them. */
function isReversed({ gt, gte, lt, lte }: TypeRules): boolean {
  return Number(gt ?? gte) > Number(lt ?? lte);
}

function ruledNumber(scalar: ScalarType, rules: TypeRules, nonZero: boolean): Ruled {
  const base = scalarSchema(scalar);
  const isText = base.type === "string";
  const zero = isText ? "0" : 0;
  const spell = (value: unknown): unknown => (scalar === ScalarType.FLOAT ? shortestFloat(value) : value);
  const listed = (values: unknown): unknown[] => [...new Set([values ?? []].flat().map(spell))];
  const refused = listed([rules.notIn ?? [], nonZero && passes(rules, 0) ? zero : []].flat());
  const limits = [
    isText ? {} : boundsOf(rules, spell),
    ...[rules.const, rules.in].flatMap((values) => (values === undefined ? [] : { enum: listed(values) })),
    refused.length > 0 ? { not: { enum: refused } } : {},
  ];
  const names = NOT_FINITE.filter((name) => passes(rules, Number(name)));
  const schema = base.type ? { ...base, ...meet(...limits) } : realSchema(scalar, names, meet(...limits));
  return { schema, zero: { const: zero }, takesZero: !nonZero && passes(rules, 0) };
}

function boundsOf(rules: TypeRules, spell: (value: unknown) => unknown): Schema {
  const bound = (keywords: Readonly<Record<string, string>>): Schema =>
    Object.fromEntries(
      Object.entries(keywords).flatMap(([name, keyword]) =>
        typeof rules[name] === "number" ? [[keyword, spell(rules[name])]] : [],
      ),
    );
  const lower = bound({ gt: "exclusiveMinimum", gte: "minimum" });
  const upper = bound({ lt: "exclusiveMaximum", lte: "maximum" });
  return isReversed(rules) ? { anyOf: [lower, upper] } : { ...lower, ...upper };
}

/** The 0.1 that the contract says and a caller sends, where a float holds 0.10000000149. */
function shortestFloat(value: unknown): unknown {
  if (typeof value !== "number") return value;
  let digits = 1;
  while (Math.fround(Number(value.toPrecision(digits))) !== Math.fround(value)) digits++;
  return Number(value.toPrecision(digits));
}

/** By name only. */
export function ruledEnum({ values }: DescEnum, fieldRules: FieldRules, nonZero: boolean): Ruled {
  const rules = (fieldRules.enum ?? {}) as TypeRules;
  const allowed = values.filter(({ number }) => passes(rules, number) && !(nonZero && number === 0));
  const zero = namesSchema(values.filter(({ number }) => number === 0));
  return { schema: namesSchema(allowed), zero, takesZero: allowed.some(({ number }) => number === 0) };
}

export function ruledList(items: Schema, rules: TypeRules, nonZero: boolean): Ruled {
  const checks = checksOf(rules, {
    minItems: least("minItems"),
    maxItems: most("maxItems"),
    unique: (on: boolean) => (on ? [{ uniqueItems: true }, true] : undefined),
  });
  return ruled({ type: "array", items }, { const: [] }, withSome(checks, nonZero, { minItems: 1 }));
}

export function ruledMap(keys: Schema | undefined, values: Schema, rules: TypeRules, nonZero: boolean): Ruled {
  const checks = checksOf(rules, { minPairs: least("minProperties"), maxPairs: most("maxProperties") });
  const base = { type: "object", propertyNames: keys, additionalProperties: values };
  return ruled(base, { const: {} }, withSome(checks, nonZero, { minProperties: 1 }));
}

/** For rules that are ignored where the value is zero. */
export function orZero(value: Ruled): Ruled {
  return value.takesZero ? value : { ...value, schema: { anyOf: [value.schema, value.zero] }, takesZero: true };
}
