import { type Command, Option } from "commander";
import { readTrimmed } from "./secret-file.js";
import { aSwitch, type Parser, parseFlag } from "./values.js";

/** A setting that is both a flag and an environment variable. */
export interface Setting<Value> {
  /** The value's name in the help. A switch has none. */
  readonly placeholder?: string;
  readonly help: string;
  readonly fallback?: string | undefined;
  readonly repeatable?: boolean;
  /** A switch that may be on unasked, and so also has a flag that starts with `--no-`. */
  readonly negatable?: boolean;
  /** Any user of a machine can read a command line, so its flag names a file that holds the value. */
  readonly secret?: boolean;
  /** Starts a new group in the help. */
  readonly heading?: string;
  read(texts: readonly string[], source: string): Value;
}

export type Table = Readonly<Record<string, Setting<unknown>>>;
export type SettingsOf<Settings extends Table> = {
  readonly [Key in keyof Settings]: ReturnType<Settings[Key]["read"]>;
};

export function one<Value>(placeholder: string, parser: Parser<Value>, fallback: string, help: string): Setting<Value> {
  return { placeholder, help, fallback, read: (texts, source) => parseFlag(source, parser, texts.at(-1) ?? fallback) };
}

export function optional<Value>(placeholder: string, parser: Parser<Value>, help: string): Setting<Value | undefined> {
  return {
    placeholder,
    help,
    read: ([text], source) => (text === undefined ? undefined : parseFlag(source, parser, text)),
  };
}

/** Its environment variable takes a list with commas. */
export function many<Value>(
  placeholder: string,
  parser: Parser<Value>,
  fallback: string | undefined,
  help: string,
): Setting<Value[]> {
  const read = (texts: readonly string[], source: string): Value[] =>
    (texts.length > 0 || fallback === undefined ? texts : [fallback]).map((text) => parseFlag(source, parser, text));
  return { placeholder, help: `${help}; repeatable`, fallback, repeatable: true, read };
}

export function toggle(help: string): Setting<boolean> {
  return { help, read: ([text], source) => text !== undefined && parseFlag(source, aSwitch, text) };
}

export function firstOf<Value>(heading: string, setting: Setting<Value>): Setting<Value> {
  return { ...setting, heading };
}

/** The same setting with another default. */
export function withFallback<Value>(setting: Setting<Value>, fallback: readonly string[]): Setting<Value> {
  return {
    ...setting,
    fallback: fallback.join(", ") || undefined,
    negatable: setting.placeholder === undefined,
    read: (texts, source) => setting.read(texts.length > 0 ? texts : fallback, source),
  };
}

export function flagOf(key: string): string {
  return `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** The names that a setting takes up among flags and variables. */
export function namesOf(key: string, secret: boolean | undefined): string[] {
  return secret ? [key, `${key}File`] : [key];
}

/** `maxItems` of the service "my-shop" is MY_SHOP_MAX_ITEMS. */
export function variableOf(service: string, key: string): string {
  return `${service}_${key.replace(/[A-Z]/g, "_$&")}`.replace(/\W/g, "_").toUpperCase();
}

/** Gathers the values of a flag that is given more than once. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function addFlags(command: Command, table: Table): Command {
  for (const [key, { placeholder, help, fallback, repeatable, negatable, secret, heading }] of Object.entries(table)) {
    if (heading) command.optionsGroup(`${heading}:`);
    const flag = flagOf(key);
    const usage = secret ? `${flag}-file <file>` : placeholder ? `${flag} <${placeholder}>` : flag;
    const option = new Option(usage, fallback === undefined ? help : `${help} (default: ${fallback})`);
    command.addOption(repeatable && !secret ? option.argParser(repeated) : option);
    if (negatable) command.option(`--no-${flag.slice(2)}`, `turns ${flag} off`);
    // As an unknown option, `--api-key=VALUE` would be quoted whole in the error, and so reach the logs.
    if (secret) command.addOption(new Option(`${flag} [value]`).hideHelp().argParser(() => refuseInTheOpen(flag)));
  }
  return command;
}

function refuseInTheOpen(flag: string): never {
  throw new Error(`${flag} is a secret, which a command line would show; set its variable, or pass ${flag}-file`);
}

type Flags = Readonly<Record<string, unknown>>;

/** A flag wins over its variable, whose name starts with that of `service`. */
export function readSettings<Settings extends Table>(
  table: Settings,
  flags: Flags,
  environment: NodeJS.ProcessEnv = process.env,
  service = "wirebeat",
): SettingsOf<Settings> {
  const entries = Object.entries(table).map(([key, setting]) => {
    if (flags[key] !== undefined) return [key, setting.read([flags[key]].flat().map(String), flagOf(key))];
    const variable = variableOf(service, key);
    const [source, text] = setting.secret
      ? findSecret(key, variable, flags, environment)
      : [variable, readVariable(variable, environment)];
    if (!text) return [key, setting.read([], flagOf(key))];
    return [key, setting.read(setting.repeatable ? text.split(",").map((item) => item.trim()) : [text], source)];
  });
  return Object.fromEntries(entries);
}

/** An empty variable counts as unset. So does the NAME_PORT that Kubernetes sets for each Service in a namespace. */
function readVariable(name: string, environment: NodeJS.ProcessEnv): string | undefined {
  const text = environment[name];
  return !text || (name.endsWith("_PORT") && /^(tcp|udp|sctp):\/\//.test(text)) ? undefined : text;
}

function findSecret(
  key: string,
  variable: string,
  flags: Flags,
  environment: NodeJS.ProcessEnv,
): [source: string, text: string | undefined] {
  const fromFile = (source: string, path: string): [string, string] => {
    const text = readTrimmed(source, path).toString();
    if (text === "") throw new Error(`${source}: ${path} is empty`);
    return [source, text];
  };
  const flagged = flags[`${key}File`];
  if (flagged !== undefined) return fromFile(`${flagOf(key)}-file`, String(flagged));
  const [text, path] = [readVariable(variable, environment), readVariable(`${variable}_FILE`, environment)];
  if (text && path) throw new Error(`set ${variable} or ${variable}_FILE, not both`);
  return path ? fromFile(`${variable}_FILE`, path) : [variable, text];
}
