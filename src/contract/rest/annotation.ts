// The option google.api.http, as descriptors and other tools' definitions hold it.

import type { DescMethod, UnknownField } from "@bufbuild/protobuf";
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { MethodDefinition } from "../../core/definition.js";
import { type HttpRule, RouteFault, STANDARD_METHODS } from "./http-rule.js";

/** Its number among a method's options. */
export const HTTP_EXTENSION = 72_295_728;
/** Its key among the options that proto-loader parsed. */
export const LOADED_HTTP_OPTION = "(google.api.http)";

export const RULE_NUMBERS = { get: 2, put: 3, post: 4, delete: 5, patch: 6, body: 7, responseBody: 12 } as const;
export const CUSTOM = 8;
export const ADDITIONAL_BINDINGS = 11;

type TextKey = keyof typeof RULE_NUMBERS;
const TEXT_KEYS = Object.keys(RULE_NUMBERS) as TextKey[];

/** The rule in a method's descriptor. It needs no descriptor of the option itself. */
export function annotationOf({ proto }: DescMethod): HttpRule | undefined {
  const records = proto.options?.$unknown?.filter(({ no }) => no === HTTP_EXTENSION);
  if (!records?.length) return undefined;
  try {
    // An option that is set field by field comes as several records, which merge.
    return decodeRule(Buffer.concat(records.map(({ data }) => new BinaryReader(data).bytes())));
  } catch (cause) {
    throw new RouteFault("its google.api.http option is not an HttpRule", { cause });
  }
}

function partsOf(bytes: Uint8Array): (number: number) => Buffer[] {
  const reader = new BinaryReader(bytes);
  const parts: [number, Buffer][] = [];
  while (reader.pos < reader.len) {
    const [number, wireType] = reader.tag();
    if (wireType === WireType.LengthDelimited) parts.push([number, Buffer.from(reader.bytes())]);
    else reader.skip(wireType, number);
  }
  return (wanted) => parts.filter(([number]) => number === wanted).map(([, part]) => part);
}

function decodeRule(bytes: Uint8Array): HttpRule {
  const parts = partsOf(bytes);
  const custom = partsOf(Buffer.concat(parts(CUSTOM)));
  const [kind = "", path = ""] = [1, 2].map((number) => custom(number).at(-1)?.toString());
  return {
    ...Object.fromEntries(TEXT_KEYS.flatMap((key) => parts(RULE_NUMBERS[key]).map((text) => [key, text.toString()]))),
    ...(parts(CUSTOM).length > 0 && { custom: { kind, path } }),
    additionalBindings: parts(ADDITIONAL_BINDINGS).map(decodeRule),
  };
}

/** What a method's options hold for a rule. */
export function encodeAnnotation(rule: HttpRule): UnknownField {
  const data = new BinaryWriter().bytes(encodeRule(rule)).finish();
  return { no: HTTP_EXTENSION, wireType: WireType.LengthDelimited, data };
}

function encodeRule(rule: HttpRule): Uint8Array {
  const writer = new BinaryWriter();
  const field = (number: number): BinaryWriter => writer.tag(number, WireType.LengthDelimited);
  for (const key of STANDARD_METHODS) if (rule[key] !== undefined) field(RULE_NUMBERS[key]).string(rule[key]);
  if (rule.body) field(RULE_NUMBERS.body).string(rule.body);
  if (rule.custom) {
    field(CUSTOM).fork();
    field(1).string(rule.custom.kind);
    field(2).string(rule.custom.path).join();
  }
  for (const each of rule.additionalBindings ?? []) field(ADDITIONAL_BINDINGS).bytes(encodeRule(each));
  if (rule.responseBody) field(RULE_NUMBERS.responseBody).string(rule.responseBody);
  return writer.finish();
}

/** proto-loader leaves custom options out of its descriptors, but gives a method's as it parsed them. */
export function loadedAnnotationOf({ options }: MethodDefinition): HttpRule | undefined {
  const parsed = options?.[LOADED_HTTP_OPTION];
  return parsed === undefined ? undefined : fromParsed(parsed);
}

function fromParsed(parsed: unknown): HttpRule {
  const { response_body: responseBody, additional_bindings: more = [], custom, ...rest } = Object(parsed);
  const texts = Object.entries({ ...rest, responseBody }).filter(([key, text]) => key in RULE_NUMBERS && text);
  return {
    ...Object.fromEntries(texts.map(([key, text]) => [key, String(text)])),
    ...(custom && { custom: { kind: String(custom.kind ?? ""), path: String(custom.path ?? "") } }),
    additionalBindings: [more].flat().map(fromParsed),
  };
}

/** Whether a definition shows, without descriptors, that the method has the option. ts-proto's keeps it by its tag. */
export function showsAnnotation({ options }: MethodDefinition): boolean {
  return options?.[LOADED_HTTP_OPTION] !== undefined || HTTP_EXTENSION * 8 + 2 in Object(options?._unknownFields);
}
