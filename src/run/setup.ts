// What a user writes for `runService`. This file has only types.

import type { Logger } from "../core/logger.js";
import type { AuthOptions } from "../interceptors/auth.js";
import type { ServerOptions } from "../server/options.js";
import type { Server } from "../server/server.js";
import type { StatusPanel } from "../server/status/status.js";

/** A value as a flag would take it, such as `"30s"`, `100` or `true`. A list repeats the flag. */
export type FlagValue = string | number | boolean | readonly (string | number)[];

interface ValueTypes {
  string: string;
  number: number;
  integer: number;
  boolean: boolean;
  /** Written `500ms`, `30s`, `5m`, `2h` or `1d`, and given to the service in milliseconds. */
  duration: number;
  /** Written `16KiB` or `4MiB`, and given to the service in bytes. */
  size: number;
}

export interface Declaration {
  /** Its line in `--help`. */
  readonly help?: string;
  /** As the flag would take it. Without one, a setting that is not given is undefined, an empty list, or false. */
  readonly default?: FlagValue;
  /** A duration is given to the service in milliseconds, and a size in bytes. Default: that of `default`, or "string". */
  readonly type?: keyof ValueTypes;
  /** The only texts that it takes. */
  readonly choices?: readonly string[];
  /** Turns the text into a value, or throws an Error that says what is wrong with it. */
  readonly parse?: (text: string) => unknown;
  /** The bounds of a number or an integer. */
  readonly min?: number;
  readonly max?: number;
  /** Its flag may be repeated, and its variable takes a list with commas. */
  readonly list?: true;
  /** The service does not start without it. */
  readonly required?: true;
  /** It is never shown, and comes from its variable, or from the file that `--NAME-file` or `NAME_FILE` names. */
  readonly secret?: true;
}

/** By name in camel case. A bare value is a default. */
export type Declarations = Readonly<Record<string, Declaration | FlagValue>>;

type Widened<Value> = [Value] extends [string] ? string : [Value] extends [number] ? number : boolean;

type ItemOf<Declared> = Declared extends { parse: (text: string) => infer Value }
  ? Value
  : Declared extends { choices: readonly (infer Choice)[] }
    ? Choice
    : Declared extends { type: infer Name extends keyof ValueTypes }
      ? ValueTypes[Name]
      : Declared extends { default: infer Default }
        ? Widened<Default extends readonly (infer Item)[] ? Item : Default>
        : string;

type SettingValue<Declared> = Declared extends { list: true } | { default: readonly unknown[] }
  ? ItemOf<Declared>[]
  : Declared extends { default: FlagValue } | { required: true } | { type: "boolean" }
    ? ItemOf<Declared>
    : ItemOf<Declared> | undefined;

export type ValuesOf<Settings extends Declarations> = {
  readonly [Key in keyof Settings]: SettingValue<
    Settings[Key] extends FlagValue ? { default: Settings[Key] } : Settings[Key]
  >;
};

/** The server's options that are not flags. */
export interface OwnOptions
  extends Pick<
    ServerOptions,
    "interceptors" | "validator" | "propagate" | "reflection" | "serializers" | "compressors"
  > {
  /**
   * Who may call what, as for `auth`. A service with rules does not start without a way to know its callers. Without
   * rules, every method needs an identity as soon as there is such a way.
   */
  rules?: AuthOptions["rules"] | undefined;
  /** They are tried after those that the token flags and `--tls-client-ca` bring. */
  providers?: AuthOptions["providers"] | undefined;
}

export interface StartContext {
  /** The server's own, at `--log-level`. */
  readonly logger: Logger;
  /** This process's name in logs and traces. */
  readonly serverId: string;
  /** Aborts when the server stops taking new calls. */
  readonly stopping: AbortSignal;
}

export interface Started {
  /** Runs after the drain, or if the server cannot listen. */
  close?(): unknown;
  /** More for the status page. */
  panels?(): StatusPanel[] | Promise<StatusPanel[]>;
}

// biome-ignore lint/suspicious/noConfusingVoidType: a function with no return statement gives void
type StartResult = void | (() => unknown) | Started;

/** A service, as `runService` and `startService` take it. Declare its settings `as const`. */
export interface ServiceSetup<Settings extends Declarations = Record<never, never>> {
  /** It starts the names of the service's variables: those of "my-shop" start with MY_SHOP_. */
  readonly name: string;
  /** For `--help`. */
  readonly description?: string;
  /**
   * Each is a flag and a variable: `maxItems` is `--max-items` and SHOP_MAX_ITEMS. If a later release adds a built-in
   * flag of the same name, the setting keeps the name, and that flag keeps its default.
   */
  readonly settings?: Settings & Declarations;
  /** Other defaults for built-in flags, such as `{ maxMessageSize: "16MiB" }`. */
  readonly defaults?: Readonly<Record<string, FlagValue>>;
  /** A function runs in every process, also in the one that only watches the workers, so open nothing in it. */
  readonly options?: OwnOptions | ((settings: ValuesOf<Settings>) => OwnOptions | Promise<OwnOptions>);
  /** Adds services to the server, which then listens. It may return a function that cleans up after the drain. */
  start(server: Server, settings: ValuesOf<Settings>, context: StartContext): StartResult | Promise<StartResult>;
}
