import type { Channel } from "../client/channel.js";
import type { Logger } from "../core/logger.js";
import { aFunction, anObject, listOf, shape, withDefaults } from "../core/options.js";
import type { IdentityProvider } from "../interceptors/auth.js";
import { createLogger } from "../run/logging.js";
import { openService } from "../run/open.js";
import { checkSecurity, hasProvider } from "../run/security.js";
import type { Declarations, FlagValue, ServiceSetup } from "../run/setup.js";
import { UserService } from "../run/user-service.js";
import type { Server } from "../server/server.js";
import { memoryChannel } from "./memory-channel.js";

interface StartOptions {
  /** Default: warnings and errors on standard error. */
  logger?: Logger;
  /** In place of the service's own, so that a test can be any caller without a token. */
  providers?: readonly IdentityProvider[];
}

interface TestService {
  readonly server: Server;
  /** Reaches it in memory. */
  readonly channel: Channel;
  /** Where it listens, for `connect`. */
  readonly address: string;
  /** The same for `fetch`, with no slash at its end. */
  readonly url: string;
  /** Drains the service, and runs its cleanup. */
  close(): Promise<void>;
}

const checkOptions = shape<StartOptions>({ logger: anObject, providers: listOf(aFunction) });

const FOR_TESTS = { listen: "127.0.0.1:0", httpListen: "off", logLevel: "warn", drainNotice: "0s" };

/**
 * Starts what `runService` would, in this process and on a free port of 127.0.0.1. It reads no flags or variables, and
 * takes no signals. `settings` are the service's own or built-in ones, by their names in camel case and as their flags
 * would take them. A start that cannot work rejects.
 */
export async function startService<const Settings extends Declarations = Record<never, never>>(
  setup: ServiceSetup<Settings>,
  settings: Readonly<Record<string, FlagValue | undefined>> = {},
  options: StartOptions = {},
): Promise<TestService> {
  checkOptions(options, "startService: options");
  const service = new UserService(setup);
  for (const key of Object.keys(settings)) {
    if (!Object.hasOwn(service.flags, key)) throw new TypeError(`startService: ${setup.name} has no setting "${key}"`);
    if (key === "workers") throw new TypeError("startService runs in this process, and so has no workers");
  }
  const planned = await service.plan(withDefaults<Record<string, unknown>>(FOR_TESTS, settings), {});
  const plan = { ...planned, options: withDefaults(planned.options, { providers: options.providers }) };
  const { serverId = "test", logLevel, tlsCert } = plan.settings;
  const logger = options.logger ?? createLogger(logLevel, serverId);
  if (plan.options.rules && !hasProvider(plan.settings, plan.options)) {
    throw new Error(
      `${setup.name} has access rules, and no way to know its callers; give startService { providers } as its third argument, or the setting jwtSecretFile`,
    );
  }
  checkSecurity(plan, logger);
  const { server, summary, close } = await openService(plan, serverId, logger);
  const address = summary.addresses[0] as string;
  return {
    server,
    channel: memoryChannel(server),
    address,
    url: `${tlsCert ? "https" : "http"}://${address}`,
    close,
  };
}
