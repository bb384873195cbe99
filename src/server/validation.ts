import { type DescField, type DescMessage, fromBinary } from "@bufbuild/protobuf";
import { type Path, pathToString } from "@bufbuild/protobuf/reflect";
import type { ServerCall } from "../core/call.js";
import { encode } from "../core/codec.js";
import type { MessageType } from "../core/definition.js";
import { badRequest, type FieldViolation, MAX_VIOLATIONS } from "../core/field-errors.js";
import { type Rule, rule } from "../core/options.js";
import type { AnyHandler } from "./implementation.js";

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Verdict = { readonly issues?: readonly Issue[] | undefined };

/** What zod, valibot and others implement: see standardschema.dev. */
export interface StandardSchema {
  readonly "~standard": { validate(value: unknown): Verdict | Promise<Verdict> };
}

/** What `createValidator()` of @bufbuild/protovalidate returns. */
export interface RuleValidator {
  validate(
    schema: never,
    message: never,
  ): { kind: string; error?: unknown; violations?: readonly { field: unknown; message: string }[] | undefined };
}

export const aStandardSchema: Rule = rule(
  "a Standard Schema, such as one from zod or valibot",
  (value) => typeof (value as Partial<StandardSchema> | null)?.["~standard"]?.validate === "function",
);

export const aRuleValidator: Rule = rule(
  "what createValidator() of @bufbuild/protovalidate returns",
  (value) =>
    typeof (value as Partial<RuleValidator> | null)?.validate === "function" && !("~standard" in Object(value)),
);

type Check = (request: unknown) => FieldViolation[] | Promise<FieldViolation[]>;

// The path of a violation that concerns no one field.
const WHOLE = "request";

const UNLISTED: FieldViolation = { field: "", description: "" };

/** Those that a status has no room for are only counted. */
function worded<Found>(found: readonly Found[], word: (each: Found) => FieldViolation): FieldViolation[] {
  return found.map((each, index) => (index < MAX_VIOLATIONS ? word(each) : UNLISTED));
}

export function ruleCheck(validator: RuleValidator, type: MessageType, describe: () => DescMessage): Check {
  return (request) => {
    const desc = describe();
    const {
      kind,
      error,
      violations = [],
    } = validator.validate(desc as never, fromBinary(desc, encode(type, request)) as never);
    // A rule that cannot be evaluated is the contract's fault, not the caller's.
    if (kind === "error") throw error;
    return worded(violations, ({ field, message }) => ({
      field: pathToString(field as Path) || WHOLE,
      description: message,
    }));
  };
}

export function schemaCheck(schema: StandardSchema, describe: () => DescMessage | undefined): Check {
  return async (request) => {
    const { issues = [] } = await schema["~standard"].validate(request);
    return worded(issues, ({ message, path = [] }) => ({
      field: spell(path, describe()) || WHOLE,
      description: message,
    }));
  };
}

/** A path of properties as the .proto file spells it, as far as its descriptors are known. */
function spell(path: NonNullable<Issue["path"]>, top: DescMessage | undefined): string {
  let text = "";
  let message = top;
  let collection: DescField | undefined;
  for (const step of path) {
    const key = typeof step === "object" ? step.key : step;
    const field = collection
      ? undefined
      : message?.fields.find(({ localName, name }) => key === localName || key === name);
    if (collection || typeof key === "number")
      text += `[${typeof key === "string" ? JSON.stringify(key) : String(key)}]`;
    else text += `${text && "."}${field?.name ?? String(key)}`;
    message = (collection ?? field)?.message;
    collection = field?.fieldKind === "list" || field?.fieldKind === "map" ? field : undefined;
  }
  return text;
}

/** The handler sees only requests that pass. One that fails ends the call, whatever the handler does about it. */
export function validated(handler: AnyHandler, requestStream: boolean, check: Check): AnyHandler {
  async function pass(request: unknown, call: ServerCall): Promise<void> {
    const violations = await check(request);
    if (violations.length === 0) return;
    const error = badRequest(violations);
    call.abort(error);
    throw error;
  }
  async function* passEach(requests: AsyncIterable<unknown>, call: ServerCall): AsyncGenerator<unknown> {
    for await (const request of requests) {
      await pass(request, call);
      yield request;
    }
  }
  if (requestStream)
    return (input, call, ...rest) => handler(passEach(input as AsyncIterable<unknown>, call), call, ...rest);
  return (input, call, ...rest) => pass(input, call).then(() => handler(input, call, ...rest));
}
