import { isIP, type Socket } from "node:net";
import { userInfo } from "node:os";
import pg from "pg";
import { messageOf } from "../../core/rpc-error.js";
import { LoginGuard } from "./postgres-login.js";
import { checkParameters, type Setting } from "./postgres-parameters.js";
import { readPassfile } from "./postgres-passfile.js";
import { sslModeOf, tlsWays } from "./postgres-tls.js";
import { parsePostgresUrl } from "./postgres-url.js";

/** One of the servers that a URL names. */
export interface PostgresHost {
  /** For messages. It holds no password. */
  readonly name: string;
  /** How long it may take to answer. */
  readonly connectMs: number;
  /** Logs in. `onClient` gets each client before it connects, and may throw. */
  connect(queryMs: number | undefined, onClient: (client: pg.Client) => void): Promise<pg.Client>;
}

const CONNECT_MS = 3000;
const KEEPALIVE_SECONDS = 15;
const MAX_TIMER_MS = 2 ** 27;

const types = new pg.TypeOverrides();
types.setTypeParser(pg.types.builtins.INT8, Number);

/** Reads a URL as psql does: with several hosts, libpq's TLS modes, and the PG variables for what it leaves out. */
export function hostsOf(url: string, warn: (message: string) => void): PostgresHost[] {
  const given = parsePostgresUrl(url);
  const setting = checkParameters(given, warn);
  const mode = sslModeOf(given, setting);
  const common = commonConfig(setting);
  return placesOf(setting).map(({ host, address, port }) => ({
    name: host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`,
    connectMs: common.connectionTimeoutMillis as number,
    async connect(queryMs, onClient) {
      const { user, database } = common;
      const password = (): string =>
        setting("password") ?? readPassfile(setting("passfile"), [host, port, database as string, user as string]);
      const query_timeout = Number(setting("query_timeout") ?? queryMs) || undefined;
      const ways = address.startsWith("/") ? [false] : tlsWays(mode, host, setting);
      const configs = ways.map((ssl) => {
        const sslnegotiation = (ssl && setting("sslnegotiation")) || "postgres";
        return { ...common, host: address, port: Number(port), password, query_timeout, ssl, sslnegotiation };
      });
      return logIn(configs as pg.ClientConfig[], setting, onClient);
    },
  }));
}

/** `host` is the name that certificates and password files go by, and `address` is what to dial. */
function placesOf(setting: Setting): { host: string; address: string; port: string }[] {
  const [hosts, addresses, ports] = (["host", "hostaddr", "port"] as const).map((name) => setting(name)?.split(","));
  const count = (addresses ?? hosts)?.length ?? 1;
  if (hosts && hosts.length !== count) throw new Error(`the URL has ${hosts.length} hosts and ${count} in hostaddr`);
  if (ports && ports.length > 1 && ports.length !== count)
    throw new Error(`the URL has ${count} hosts and ${ports.length} ports; give one port, or one for each host`);
  if (addresses?.some((address) => address && !isIP(address))) throw new Error("hostaddr takes only IP addresses");
  return Array.from({ length: count }, (_, index) => {
    const port = ports?.[ports.length > 1 ? index : 0]?.trim() || "5432";
    if (!/^\+?\d+$/.test(port) || Number(port) < 1 || Number(port) > 65_535)
      throw new Error("a port must be a number from 1 to 65535");
    const host = hosts?.[index] || addresses?.[index] || "localhost";
    return { host, address: addresses?.[index] || host, port };
  });
}

function commonConfig(setting: Setting): pg.ClientConfig {
  const positive = (name: Parameters<Setting>[0]): number | undefined =>
    Number(setting(name)) > 0 ? Number(setting(name)) : undefined;
  const user = setting("user") ?? systemUser();
  const seconds = positive("connect_timeout");
  return {
    types,
    user,
    database: setting("dbname") ?? user,
    options: setting("options"),
    application_name: setting("application_name"),
    fallback_application_name: setting("fallback_application_name") ?? "wirebeat",
    connectionTimeoutMillis: seconds ? Math.min(seconds * 1000, MAX_TIMER_MS) : CONNECT_MS,
    keepAlive: Number(setting("keepalives") ?? 1) !== 0,
    keepAliveInitialDelayMillis: (positive("keepalives_idle") ?? KEEPALIVE_SECONDS) * 1000,
    enableChannelBinding: (setting("channel_binding") ?? "disable") !== "disable",
    statement_timeout: positive("statement_timeout"),
    lock_timeout: positive("lock_timeout"),
    idle_in_transaction_session_timeout: positive("idle_in_transaction_session_timeout"),
  } as pg.ClientConfig;
}

function systemUser(): string {
  try {
    return userInfo().username;
  } catch (cause) {
    // A container may run under a number that has no name.
    if (process.env.USER) return process.env.USER;
    throw new Error("the URL names no user", { cause });
  }
}

/** Tries each way in turn, for as long as the server answers. */
async function logIn(
  ways: readonly pg.ClientConfig[],
  setting: Setting,
  onClient: (client: pg.Client) => void,
): Promise<pg.Client> {
  const errors: unknown[] = [];
  for (const way of ways) {
    const client = new pg.Client(way).on("error", () => {});
    onClient(client);
    const socket = client.connection.stream as Socket;
    const guard = new LoginGuard(setting);
    guard.listenTo(client);
    try {
      await client.connect();
      guard.checkOutcome();
      return client;
    } catch (error) {
      client.connection.stream.destroy();
      // That the server has no TLS is no fault where plain text will do.
      const declined = way.ssl && client.connection.stream === socket && socket.bytesRead > 0 && ways.length > 1;
      if (!declined) errors.push(error);
      if (socket.bytesRead === 0) break;
    }
  }
  const problems = new Set(errors.map(problemOf));
  throw problems.size === 1 ? errors[0] : new Error([...problems].join("; "));
}

/** A failure to reach any of a name's addresses has a code and no message. */
export function problemOf(error: unknown): string {
  return messageOf(error) || String((error as NodeJS.ErrnoException).code);
}
