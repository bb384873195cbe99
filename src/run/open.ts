import { clock } from "../core/clock.js";
import type { Logger } from "../core/logger.js";
import { within } from "../core/waiting.js";
import { blaming } from "../flags/values.js";
import { serveHttp } from "../server/http/serve.js";
import { createServer, type ServerState, stateOf } from "../server/server.js";
import type { Plan, Summary } from "./plan.js";
import { serverOptions } from "./server-options.js";
import type { Started } from "./setup.js";

interface OpenService {
  readonly server: ServerState;
  readonly summary: Summary;
  /** Drains the server, and then has the service clean up. Calling it again returns the same promise. */
  close(): Promise<void>;
}

/** Makes a service's server, starts the service and listens. A failure leaves nothing open. */
export async function openService(plan: Plan, serverId: string, logger: Logger): Promise<OpenService> {
  const server = stateOf(createServer(serverOptions(plan.settings, plan.options, logger)), "runService");
  const stopping = new AbortController();
  let started: Started = {};
  let closed: Promise<void> | undefined;

  async function close(): Promise<void> {
    // Not before the notice is over, or a caller whose long poll it ends would come straight back.
    const notice = clock.setTimeout(() => stopping.abort(), plan.settings.drainNotice);
    await server.close();
    clock.clear(notice);
    stopping.abort();
    await started.close?.();
  }

  try {
    started = await plan.start(server, { logger: server.logger, serverId, stopping: stopping.signal });
    return { server, summary: await listen(server, plan, started), close: () => (closed ??= close()) };
  } catch (error) {
    // No balancer knows of it yet, so there is nobody to give notice to.
    await server.closeNow();
    await within(plan.settings.drainTimeout, close()).catch((err) =>
      logger.error({ err }, "could not clean up after a failed start"),
    );
    throw error;
  }
}

/** Metrics and the status page stay off the port for calls, which a proxy may make public whatever its address. */
async function listen(server: ServerState, { settings, ports = [] }: Plan, { panels }: Started): Promise<Summary> {
  const { listenSource = "--listen", httpListen } = settings;
  const sites = { allowedOrigins: settings.corsOrigin, allowedHosts: settings.httpHost };
  const addresses: string[] = [];
  for (const address of settings.listen)
    addresses.push(await blaming(listenSource, server.listen(address, { http: settings.onePort && sites })));
  const httpAddress =
    httpListen && (await blaming("--http-listen", serveHttp(server, httpListen, { ...sites, panels })));
  const others: Record<string, string | undefined> = {};
  for (const { key, flag, address, listen } of ports)
    others[key] = address && (await blaming(flag, listen(server, address)));
  return { addresses, ...others, httpAddress };
}
