// Turns a service's own settings, which are plain data, into a table of flags.

import { aFunction, aString, listOf, oneOf, type Rule, rule, shape } from "../core/options.js";
import { messageOf } from "../core/rpc-error.js";
import { flagOf, namesOf, type Setting, type Table, variableOf } from "../flags/flag-table.js";
import { aChoice, aDuration, aNumber, aSize, aSwitch, type Parser, parseFlag } from "../flags/values.js";
import type { Declaration, Declarations, FlagValue } from "./setup.js";

type Type = NonNullable<Declaration["type"]>;

const TYPES: Readonly<Record<Type, { placeholder: string; parser(declared: Declaration): Parser<unknown> }>> = {
  string: { placeholder: "text", parser: () => (text) => text },
  number: { placeholder: "number", parser: ({ min, max }) => aNumber(min, max) },
  integer: { placeholder: "integer", parser: ({ min, max }) => aNumber(min, max, true) },
  boolean: { placeholder: "true|false", parser: () => aSwitch },
  duration: { placeholder: "duration", parser: () => aDuration(0) },
  size: { placeholder: "size", parser: () => aSize(0, 2 ** 50) },
};

/**
 * The names that a service cannot give its own settings. This list must never grow, or a working service would stop
 * starting. A built-in flag that is not in it gives way to a setting of the same name.
 */
const RESERVED = new Set(
  `help listen onePort httpListen serverId engine workers drainTimeout drainNotice logLevel exposeErrors tlsCert tlsKey
  tlsClientCa jwtSecretFile jwksUrl jwtIssuer jwtAudience jwtAudienceClaim jwtRolesClaim corsOrigin httpHost audit
  insecure maxConnections handshakeTimeout idleTimeout maxConnectionAge keepalive keepaliveTimeout maxStreams
  maxMessageSize maxDecodedSize maxMetadataSize maxBufferedSize maxCalls maxQueuedCalls maxBusy maxWatches
  rateLimit`.split(/\s+/),
);

function isFlagValue(value: unknown): value is FlagValue {
  return [value].flat().every((item) => ["string", "number", "boolean"].includes(typeof item));
}

export const aFlagValue: Rule = rule("a string, a number, a boolean or a list", isFlagValue);

export function textsOf(value: FlagValue): string[] {
  return [value].flat().map(String);
}

const aBound = rule("a number", Number.isFinite);
const onlyTrue = rule("true, or left out", (value) => value === true);
const checkShape = shape<Declaration>({
  help: aString,
  default: aFlagValue,
  type: oneOf(...Object.keys(TYPES)),
  choices: listOf(aString),
  parse: aFunction,
  min: aBound,
  max: aBound,
  list: onlyTrue,
  required: onlyTrue,
  secret: onlyTrue,
});

export function tableOf(service: string, declarations: Declarations): Table {
  const entries = Object.entries(declarations).map(([key, given]): [string, Setting<unknown>] => {
    const declared = isFlagValue(given) ? { default: given } : given;
    checkName(service, key, declarations);
    checkDeclaration(declared, `settings.${key}`);
    return [key, settingOf(service, key, declared)];
  });
  return Object.fromEntries(entries);
}

function checkName(service: string, key: string, declarations: Declarations): void {
  const refuse = (problem: string): never => {
    throw new TypeError(`settings.${key} ${problem}; give it another name`);
  };
  if (!/^[a-z][a-z\d]*([A-Z][a-z\d]+)*[A-Z]?$/.test(key)) refuse("is not in camel case, as maxItems and apiUrl are");
  if (/^no[A-Z]/.test(key)) refuse("starts with no, which on a command line turns a switch off");
  if (key in Object.prototype) refuse("is a property of every object");
  if (/^service(Host$|Port)/.test(key)) refuse(`would read ${variableOf(service, key)}, which Kubernetes sets`);
  const isSecret = (declarations[key] as Declaration | undefined)?.secret;
  for (const name of namesOf(key, isSecret)) {
    if (RESERVED.has(name)) refuse(`clashes with the built-in flag ${flagOf(name)}`);
  }
  if (isSecret && Object.hasOwn(declarations, `${key}File`)) refuse(`is a secret, which needs ${flagOf(key)}-file`);
}

function checkDeclaration(declared: Declaration, place: string): void {
  checkShape(declared, place);
  const { type, choices, parse, min, max, required } = declared;
  if ([type, choices, parse].filter(Boolean).length > 1)
    throw new TypeError(`${place} takes only one of type, choices and parse`);
  if (required && declared.default !== undefined) throw new TypeError(`${place} is required, so it takes no default`);
  if ((min ?? max) !== undefined && (choices || parse || !["number", "integer"].includes(typeOf(declared))))
    throw new TypeError(`${place} has a min or a max, which only a number or an integer takes`);
}

function typeOf(declared: Declaration): Type {
  return declared.type ?? (typeof ([declared.default].flat()[0] ?? "") as Type);
}

function parserOf(declared: Declaration): { placeholder: string; parser: Parser<unknown> } {
  const { choices, parse } = declared;
  if (choices) return { placeholder: choices.join("|"), parser: aChoice(...choices) };
  const type = TYPES[typeOf(declared)];
  if (!parse) return { placeholder: type.placeholder, parser: type.parser(declared) };
  const parser: Parser<unknown> = (text) => {
    try {
      return parse(text);
    } catch (cause) {
      throw new Error(`cannot be ${JSON.stringify(text)}: ${messageOf(cause)}`, { cause });
    }
  };
  return { placeholder: "value", parser };
}

/** A parser's message may quote the text. */
function discreet(parser: Parser<unknown>): Parser<unknown> {
  return (text) => {
    try {
      return parser(text);
    } catch {
      throw new Error("has a value that is not valid; it is a secret, and so is not shown");
    }
  };
}

function settingOf(service: string, key: string, declared: Declaration): Setting<unknown> {
  const { required, secret } = declared;
  const { placeholder, parser: plain } = parserOf(declared);
  const parser = secret ? discreet(plain) : plain;
  const repeatable = declared.list ?? Array.isArray(declared.default);
  const isSwitch = plain === aSwitch && !repeatable && !secret;
  const parseAll = (texts: readonly string[], source: string): unknown[] =>
    texts.map((text) => parseFlag(source, parser, text));
  const fallback = textsOf(declared.default ?? (plain === aSwitch && !repeatable && !required ? false : []));
  const defaults = parseAll(fallback, `settings.${key}.default`);
  const variable = variableOf(service, key);
  const ways = secret ? `${variable}, or ${variable}_FILE` : variable;
  const notes = [declared.help, repeatable && !secret && "repeatable", required && "required", `env: ${ways}`];
  return {
    placeholder: isSwitch ? undefined : placeholder,
    help: notes.filter(Boolean).join("; "),
    fallback: secret ? undefined : fallback.join(", ") || undefined,
    repeatable,
    negatable: isSwitch && defaults[0] !== false,
    secret,
    read(texts, source) {
      if (required && texts.length === 0) {
        const flag = flagOf(key);
        throw new Error(
          secret
            ? `${variable} is required; set it, or name a file that holds it with ${flag}-file or ${variable}_FILE`
            : `${flag} is required; pass it, or set ${variable}`,
        );
      }
      const values = texts.length > 0 ? parseAll(texts, source) : defaults;
      return repeatable ? values : values.at(-1);
    },
  };
}
