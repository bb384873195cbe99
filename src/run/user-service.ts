import { aFunction, anObject, aString, listOf, type Rule, recordOf, rule, shape } from "../core/options.js";
import { messageOf } from "../core/rpc-error.js";
import { firstOf, flagOf, namesOf, readSettings, type Table, variableOf, withFallback } from "../flags/flag-table.js";
import { aCount, parseFlag } from "../flags/values.js";
import { checkServerOptions } from "../server/options.js";
import type { Server } from "../server/server.js";
import { type BuiltInSettings, builtInFlags } from "./built-in-flags.js";
import { aFlagValue, tableOf, textsOf } from "./declarations.js";
import type { Plan } from "./plan.js";
import { missingProtection } from "./security.js";
import type { Declarations, FlagValue, OwnOptions, ServiceSetup, StartContext, Started, ValuesOf } from "./setup.js";

type Flags = Readonly<Record<string, unknown>>;

const aServiceName = rule(
  'a name of letters, digits and dashes, such as "my-shop"',
  (name) => typeof name === "string" && /^[a-z][\w.-]{0,63}$/i.test(name),
);

const checkSetup = shape<ServiceSetup>({
  name: aServiceName,
  description: aString,
  settings: anObject,
  defaults: recordOf(aFlagValue),
  options: rule("an object or a function", (value) => typeof value === "function" || Object(value) === value),
  start: aFunction,
});

const asServerOption =
  (key: string): Rule =>
  (value) =>
    checkServerOptions({ [key]: value }, "options");

const checkOwnOptions = shape<OwnOptions>({
  interceptors: asServerOption("interceptors"),
  validator: asServerOption("validator"),
  propagate: asServerOption("propagate"),
  reflection: asServerOption("reflection"),
  serializers: asServerOption("serializers"),
  compressors: asServerOption("compressors"),
  rules: anObject,
  providers: listOf(aFunction),
});

/** A user's setup, checked. It makes a plan from the values of flags and variables. */
export class UserService<Settings extends Declarations> {
  /** Its own settings, and then the built-in ones. */
  readonly flags: Table;
  readonly #setup: ServiceSetup<Settings>;
  readonly #own: Table;
  readonly #builtIn: typeof builtInFlags;
  /** The built-in flags whose names its own settings have taken. They keep their defaults. */
  readonly #displaced: readonly string[];

  constructor(setup: ServiceSetup<Settings>) {
    checkSetup(setup, "the setup");
    aServiceName(setup.name, "the setup's name");
    aFunction(setup.start, "the setup's start");
    this.#setup = setup;
    this.#own = tableOf(setup.name, setup.settings ?? {});
    const builtIn = withDefaults({ onePort: true, ...setup.defaults });
    const taken = new Set(Object.entries(this.#own).flatMap(([key, { secret }]) => namesOf(key, secret)));
    const flags: Record<string, Table[string]> = { ...this.#own };
    const displaced: string[] = [];
    for (const [key, setting] of Object.entries<Table[string]>(builtIn)) {
      if (!namesOf(key, setting.secret).some((name) => taken.has(name))) flags[key] = setting;
      else {
        displaced.push(key);
        Object.assign(builtIn, { [key]: { help: setting.help, read: () => setting.read([], flagOf(key)) } });
      }
    }
    this.#builtIn = builtIn;
    this.#displaced = displaced;
    this.flags = { ...flags, listen: firstOf("Serving", builtIn.listen) };
  }

  async plan(flags: Flags, environment: NodeJS.ProcessEnv): Promise<Plan> {
    const { name, options: given = {} } = this.#setup;
    const settings = this.#readBuiltIn(flags, environment);
    const values = readSettings(this.#own, flags, environment, name) as ValuesOf<Settings>;
    const options = typeof given === "function" ? await given(values) : given;
    checkOwnOptions(options, "options");
    const port = this.#isGiven("listen", flags, environment) ? undefined : portIn(environment);
    // On a developer's machine PORT only picks a port. In production, a service that nobody can reach should not start.
    const mustFace = settings.insecure || environment.NODE_ENV === "production";
    const missing = port === undefined || mustFace ? "" : missingProtection({ settings, options });
    const listen = [`${missing ? "127.0.0.1" : "0.0.0.0"}:${port}`];
    return {
      name,
      settings: port === undefined ? settings : { ...settings, listen, listenSource: "PORT's address" },
      options,
      start: (server, context) => {
        if (missing) {
          const remedy = `add that, or set ${variableOf(name, "insecure")}=true behind a platform that provides it`;
          context.logger.warn({}, `only this machine can reach PORT, as the service lacks ${missing}; ${remedy}`);
        }
        for (const key of this.#displaced) {
          const problem = `a setting of the service hides the built-in ${flagOf(key)}, which keeps its default`;
          context.logger.warn({}, `${problem}; rename the setting to use that flag`);
        }
        if (settings.engine === "grpc-js" && settings.httpListen === undefined)
          context.logger.warn(
            {},
            "--engine grpc-js serves only gRPC; for REST, browsers and probes, add --http-listen",
          );
        return this.#start(server, values, context);
      },
      overdue: "the service did not finish cleaning up within --drain-timeout",
    };
  }

  #readBuiltIn(flags: Flags, environment: NodeJS.ProcessEnv): BuiltInSettings {
    const read = readSettings(this.#builtIn, flags, environment, this.#setup.name);
    // grpc-js cannot share its port, which is an error only for someone who asked for that.
    const shares = read.engine !== "grpc-js" || this.#isGiven("onePort", flags, environment);
    return shares ? read : { ...read, onePort: false };
  }

  #isGiven(key: string, flags: Flags, environment: NodeJS.ProcessEnv): boolean {
    return flags[key] !== undefined || Boolean(environment[variableOf(this.#setup.name, key)]);
  }

  async #start(server: Server, values: ValuesOf<Settings>, context: StartContext): Promise<Started> {
    try {
      const result = await this.#setup.start(server, values, context);
      if (typeof result === "function") return { close: () => result() };
      return { close: result?.close?.bind(result), panels: result?.panels?.bind(result) };
    } catch (cause) {
      context.logger.debug({ err: cause }, "start failed");
      throw new Error(`start failed: ${describe(cause)} (--log-level debug shows the stack)`, { cause });
    }
  }
}

function withDefaults(defaults: Readonly<Record<string, FlagValue | undefined>>): typeof builtInFlags {
  const table: Record<string, Table[string]> = { ...builtInFlags };
  for (const [key, value] of Object.entries(defaults)) {
    const setting = Object.hasOwn(table, key) ? table[key] : undefined;
    if (!setting) throw new TypeError(`defaults.${key} is no built-in flag; write --max-calls as maxCalls`);
    if (value === undefined) continue;
    setting.read(textsOf(value), `defaults.${key}`);
    table[key] = withFallback(setting, textsOf(value));
  }
  return table as typeof builtInFlags;
}

/** A connection that fails at each of a host's addresses gives an error with no message of its own. */
function describe(error: unknown): string {
  return error instanceof AggregateError && !error.message ? error.errors.map(messageOf).join("; ") : messageOf(error);
}

function portIn({ PORT }: NodeJS.ProcessEnv): number | undefined {
  return PORT ? parseFlag("PORT", aCount(0, 65_535), PORT) : undefined;
}
