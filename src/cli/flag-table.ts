import { type Command, Option } from "commander";
import { aSwitch, type Parser, parseFlag } from "./values.js";

/** A setting that is both a flag and an environment variable. */
export interface Setting<Value> {
  /** The value's name in the help. A switch has none. */
  readonly placeholder?: string;
  readonly help: string;
  readonly fallback?: string | undefined;
  readonly repeatable?: boolean;
  /** Starts a new group in the help. */
  readonly heading?: string;
  read(texts: readonly string[], source: string): Value;
}

type Table = Readonly<Record<string, Setting<unknown>>>;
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

export function flagOf(key: string): string {
  return `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

function variableOf(key: string): string {
  return `WIREBEAT_${key.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}

/** Gathers the values of a flag that is given more than once. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function addFlags(command: Command, table: Table): Command {
  for (const [key, { placeholder, help, fallback, repeatable, heading }] of Object.entries(table)) {
    if (heading) command.optionsGroup(`${heading}:`);
    const option = new Option(
      placeholder ? `${flagOf(key)} <${placeholder}>` : flagOf(key),
      fallback === undefined ? help : `${help} (default: ${fallback})`,
    );
    command.addOption(repeatable ? option.argParser(repeated) : option);
  }
  return command;
}

/** A flag wins over its variable, and an empty variable counts as unset. */
export function readSettings<Settings extends Table>(
  table: Settings,
  flags: Readonly<Record<string, unknown>>,
  environment: NodeJS.ProcessEnv = process.env,
): SettingsOf<Settings> {
  const entries = Object.entries(table).map(([key, setting]) => {
    const variable = environment[variableOf(key)];
    if (flags[key] !== undefined || !variable)
      return [key, setting.read([flags[key] ?? []].flat().map(String), flagOf(key))];
    const texts = setting.repeatable ? variable.split(",").map((text) => text.trim()) : [variable];
    return [key, setting.read(texts, variableOf(key))];
  });
  return Object.fromEntries(entries);
}
