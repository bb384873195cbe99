import { type DescEnum, type DescField, type DescMessage, type JsonValue, ScalarType } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence, isWrapperDesc } from "@bufbuild/protobuf/wkt";
import { snakeCase } from "../../contract/names.js";

/** The first pattern that fits a field's name in snake_case gives its value. `n` counts from 1. */
type Guesses<Value> = readonly (readonly [RegExp, (n: number) => Value])[];

const ending = (words: string): RegExp => new RegExp(`(^|_)(${words})(e?s)?$`);
const inTurn =
  (...values: string[]) =>
  (n: number): string =>
    values[(n - 1) % values.length] as string;
const timeOf = (n: number): Date => new Date(Date.UTC(2025, 0, 14 + n, 9, 30));
const TIME = ending("at|time|timestamp");

const TEXTS: Guesses<string> = [
  // A caller that follows pages would never stop.
  [/^next_(page_)?(token|cursor)$/, () => ""],
  [/(^|_)e?mail(s|_address(es)?)?$/, inTurn("ada@example.com", "alan@example.com", "grace@example.com")],
  [ending("url|uri|link|website|endpoint"), (n) => `https://example.com/${n}`],
  [ending("id|uid|uuid|guid"), (n) => `3f2b8c1e-7a4d-4e9b-9c55-${String(n).padStart(12, "0")}`],
  [ending("first_name|given_name"), inTurn("Ada", "Alan", "Grace")],
  [ending("last_name|family_name|surname"), inTurn("Lovelace", "Turing", "Hopper")],
  [ending("full_name|display_name|author|owner|customer_name"), inTurn("Ada Lovelace", "Alan Turing", "Grace Hopper")],
  [ending("user_?name|login"), inTurn("ada", "alan", "grace")],
  [ending("phone|phone_number|mobile"), (n) => `+1202555010${n % 10}`],
  [ending("ip|ip_address"), (n) => `192.0.2.${n % 255}`],
  [ending("host|host_?name|domain"), () => "example.com"],
  [ending("address|street"), (n) => `${n} Main Street`],
  [ending("city"), inTurn("London", "Paris", "Tokyo")],
  [ending("country|country_code|region_code"), inTurn("GB", "FR", "JP")],
  [ending("zip|zip_code|post_?code|postal_code"), () => "10001"],
  [ending("currency|currency_code"), () => "USD"],
  [ending("language|language_code|locale"), () => "en-US"],
  [ending("time_?zone"), () => "Europe/London"],
  [ending("mime_type|content_type"), () => "text/plain"],
  [ending("price|amount|total|cost|balance|decimal"), (n) => `${n}9.99`],
  [ending("version"), (n) => `1.0.${n}`],
  [ending("date|birthday"), (n) => timeOf(n).toISOString().slice(0, 10)],
  [TIME, (n) => timeOf(n).toISOString()],
];

const NUMBERS: Guesses<number> = [
  [ending("lat|latitude"), () => 51.5072],
  [ending("lng|lon|longitude"), () => 0.1276],
  [ending("price|amount|total|cost|balance"), (n) => n * 10 + 9.99],
  [ending("cent"), (n) => n * 1000 + 999],
  [ending("ratio|rate|score|confidence|probability|fraction"), () => 0.75],
  [ending("percent|percentage"), () => 75],
  [ending("year"), () => 2025],
  [ending("age"), () => 36],
  [ending("port"), () => 8080],
  [ending("count|quantity|size"), () => LIST_LENGTH],
  [TIME, (n) => timeOf(n).getTime() / 1000],
];

const WELL_KNOWN = new Map<string, (n: number) => JsonValue>([
  ["google.protobuf.Timestamp", (n) => timeOf(n).toISOString()],
  ["google.protobuf.Duration", (n) => `${n * 30}s`],
  ["google.protobuf.FieldMask", () => "name"],
  ["google.protobuf.Struct", () => ({ example: "value" })],
  ["google.protobuf.Value", () => "value"],
  ["google.protobuf.ListValue", () => ["value"]],
  // Every server can describe a Duration, so any caller can read this.
  ["google.protobuf.Any", () => ({ "@type": "type.googleapis.com/google.protobuf.Duration", value: "30s" })],
]);

const LIST_LENGTH = 2;
const MAX_DEPTH = 5;
const MAX_MESSAGES = 200;

/** A made-up message as protobuf JSON. The same `index` always gives the same one. */
export function plausible(type: DescMessage, index: number): JsonValue {
  for (let depth = MAX_DEPTH; ; depth--) {
    const maker = new Maker(depth);
    const value = maker.message(type, type.name, index + 1, []);
    if (maker.messages <= MAX_MESSAGES || depth === 1) return value;
  }
}

class Maker {
  messages = 0;
  readonly #depth: number;

  constructor(depth: number) {
    this.#depth = depth;
  }

  /** `name` is that of the field that holds it, and `trail` the messages that it is inside. */
  message(type: DescMessage, name: string, n: number, trail: readonly DescMessage[]): JsonValue {
    const known = WELL_KNOWN.get(type.typeName);
    if (known) return known(n);
    if (isWrapperDesc(type)) return scalar(type.fields[0].scalar, name, n);
    this.messages++;
    const inside = [...trail, type];
    const entries = type.members.flatMap((member) => {
      const open = (member.kind === "oneof" ? member.fields : [member]).filter((each) => this.#fits(each, inside));
      const field = open.find((each) => !/^(error|failure)/.test(each.name)) ?? open[0];
      return field ? [[field.jsonName, this.#field(field, n, inside)]] : [];
    });
    return Object.fromEntries(entries);
  }

  #fits({ message, presence }: DescField, trail: readonly DescMessage[]): boolean {
    if (!message || WELL_KNOWN.has(message.typeName) || isWrapperDesc(message)) return true;
    if (trail.filter((each) => each === message).length > 1) return false;
    if (presence === FeatureSet_FieldPresence.LEGACY_REQUIRED) return true;
    return trail.length <= this.#depth && (this.messages <= MAX_MESSAGES || trail.length === 1);
  }

  #field(field: DescField, n: number, trail: readonly DescMessage[]): JsonValue {
    const name = field.parent.name === "Decimal" ? "decimal" : field.name;
    const one = (nth: number): JsonValue => {
      if (field.message) return this.message(field.message, name, nth, trail);
      return field.enum ? enumValue(field.enum, nth) : scalar(field.scalar as ScalarType, name, nth);
    };
    if (field.fieldKind === "list") return Array.from({ length: LIST_LENGTH }, (_, at) => one(n + at));
    return field.fieldKind === "map" ? { [String(scalar(field.mapKey, "key", n))]: one(n) } : one(n);
  }
}

function enumValue({ typeName, values }: DescEnum, n: number): JsonValue {
  if (typeName === "google.protobuf.NullValue") return null;
  const meaningful = values.filter(({ number }) => number !== 0);
  return (meaningful[(n - 1) % meaningful.length] ?? values[0])?.name ?? 0;
}

function scalar(type: ScalarType, fieldName: string, n: number): JsonValue {
  const name = snakeCase(fieldName);
  const guess = <Value>(guesses: Guesses<Value>): Value | undefined =>
    guesses.find(([fits]) => fits.test(name))?.[1](n);
  switch (type) {
    case ScalarType.BOOL:
      return !/^(has_)?(more|next)(_|$)/.test(name);
    case ScalarType.STRING:
      return guess(TEXTS) ?? `${name.replaceAll("_", " ")} ${n}`;
    case ScalarType.BYTES:
      return Buffer.from(guess(TEXTS) ?? `${name} ${n}`).toString("base64");
    case ScalarType.FLOAT:
    case ScalarType.DOUBLE:
      return guess(NUMBERS) ?? n + 0.5;
    default:
      return Math.ceil(guess(NUMBERS) ?? n);
  }
}
