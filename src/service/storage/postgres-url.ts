import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { ConnectionOptions } from "node:tls";
import type pg from "pg";
import { messageOf } from "../../core/rpc-error.js";

/** One of the servers that a URL names. */
export interface PostgresHost {
  /** For messages. It holds no password. */
  readonly name: string;
  /** The ways to connect, with and without TLS, in the order to try them. Certificates are read anew each time. */
  ways(): pg.ClientConfig[];
}

type Setting = (name: string) => string | undefined;

const URL_PARTS = /^\w+:\/\/([^/?#]*@)?([^/?#]*)(\/[^?#]*)?(?:\?([^#]*))?(?:#.*)?$/s;
const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::(\d*))?$/;
const NOT_A_URL = "that is not a valid URL; percent-encode special characters in the password";
// The driver reads these otherwise than libpq does, or not at all, so it is not shown them.
const READ_HERE = /^(host|port|dbname|ssl\w*|uselibpqcompat)$/;
// "no-verify" is the driver's own.
const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full", "no-verify"];
const MODE_OF_SSL: Readonly<Record<string, string>> = {
  true: "verify-full",
  1: "verify-full",
  false: "disable",
  0: "disable",
};

/** Reads a URL as psql does: with several hosts, libpq's TLS modes, and the PG variables for what it leaves out. */
export function readPostgresUrl(url: string): PostgresHost[] {
  const [whole, user = "", authority = "", path = "", query = ""] = URL_PARTS.exec(url) ?? [];
  const listed = authority.split(",").map((each) => HOST_AND_PORT.exec(each));
  if (!whole || listed.includes(null)) throw new Error(NOT_A_URL);
  const parameters = new URLSearchParams(query);
  const setting: Setting = (name) => parameters.get(name) || process.env[`PG${name.toUpperCase()}`] || undefined;
  const list = (name: string, given: string[]): string[] =>
    parameters.get(name)?.split(",") ?? (given.some(Boolean) ? given : (setting(name) ?? "").split(","));
  const hosts = list(
    "host",
    listed.map((parts) => decodeURIComponent(parts?.[1] ?? parts?.[2] ?? "")),
  );
  const ports = list(
    "port",
    listed.map((parts) => parts?.[3] ?? ""),
  );
  if (ports.some((port) => !/^\d*$/.test(port) || Number(port) > 65_535)) throw new Error(NOT_A_URL);
  if (ports.length > 1 && ports.length !== hosts.length)
    throw new Error(`the URL has ${hosts.length} hosts and ${ports.length} ports; give one port, or one for each host`);

  const mode = sslMode(parameters, setting);
  const database = parameters.has("dbname") ? `/${encodeURI(parameters.get("dbname") as string)}` : path;
  // Given a space or a stray percent sign, the driver would escape the whole URL again, with our parameters.
  const start = `postgres://${user}host${database}`.replace(/%(?![\da-f]{2})| /gi, encodeURIComponent);
  const others = [...parameters].filter(([name]) => !READ_HERE.test(name));
  return hosts.map((given, index) => {
    const [host, port] = [given || "localhost", ports[ports.length > 1 ? index : 0] || "5432"];
    const rest = new URLSearchParams([...others, ["host", host], ["port", port]]);
    const common = {
      connectionString: `${start}?${rest}`,
      enableChannelBinding: /^(prefer|require)$/.test(parameters.get("channel_binding") ?? ""),
    };
    return {
      name: host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`,
      ways() {
        const plain = { ...common, ssl: false };
        if (mode === "disable" || host.startsWith("/")) return [plain];
        const secure = { ...common, ssl: tlsOptions(mode, setting), sslnegotiation: setting("sslnegotiation") };
        return (
          mode === "allow" ? [plain, secure] : mode === "prefer" ? [secure, plain] : [secure]
        ) as pg.ClientConfig[];
      },
    };
  });
}

function sslMode(parameters: URLSearchParams, setting: Setting): string {
  const ssl = parameters.get("ssl") ?? "";
  // A URL that names a certificate never falls back to plain text unless it says so.
  const implied = ["sslrootcert", "sslcert", "sslnegotiation"].some((name) => parameters.has(name));
  const mode =
    parameters.get("sslmode") ||
    (MODE_OF_SSL[ssl] ?? ssl) ||
    setting("sslmode") ||
    (setting("sslrootcert") === "system" ? "verify-full" : implied ? "require" : "prefer");
  if (!SSL_MODES.includes(mode)) throw new Error(`sslmode must be one of ${SSL_MODES.slice(0, -1).join(", ")}`);
  return mode;
}

/** As in libpq, a root certificate has the chain checked in every mode, and only verify-full checks the name. */
function tlsOptions(mode: string, setting: Setting): ConnectionOptions {
  const read = (name: string, usual: string): string | undefined => {
    const path = setting(name) ?? join(homedir(), ".postgresql", usual);
    try {
      return setting(name) || existsSync(path) ? readFileSync(path, "utf8") : undefined;
    } catch (cause) {
      throw new Error(`cannot read ${name}: ${messageOf(cause)}`, { cause });
    }
  };
  const system = setting("sslrootcert") === "system";
  const ca = system ? undefined : read("sslrootcert", "root.crt");
  return {
    ca,
    cert: read("sslcert", "postgresql.crt"),
    key: read("sslkey", "postgresql.key"),
    passphrase: setting("sslpassword"),
    rejectUnauthorized: mode.startsWith("verify") || (mode !== "no-verify" && (system || ca !== undefined)),
    // Anyone can get a certificate from a public authority, so with those the name is always checked.
    ...(ca !== undefined && mode !== "verify-full" && { checkServerIdentity: () => undefined }),
  };
}
