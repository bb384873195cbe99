import { existsSync, readFileSync } from "node:fs";
import { isIP } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import type { ConnectionOptions, SecureVersion } from "node:tls";
import { messageOf } from "../../core/rpc-error.js";
import type { Setting } from "./postgres-parameters.js";

const MODE_OF_SSL: Readonly<Record<string, string>> = {
  true: "verify-full",
  1: "verify-full",
  false: "disable",
  0: "disable",
};
const MAY_BE_PLAIN = ["disable", "allow", "prefer"];

/** The `sslmode` that all the parameters come to. `given` are those in the URL, in its order. */
export function sslModeOf(given: ReadonlyMap<string, string>, setting: Setting): string {
  const ssl = setting("ssl");
  const required = setting("requiressl")?.startsWith("1");
  const system = setting("sslrootcert") === "system";
  // A URL that names a certificate never falls back to plain text unless it says so.
  const implied = ["sslrootcert", "sslcert", "sslnegotiation"].some((name) => given.has(name));
  const mode =
    given.get("sslmode") ??
    (ssl && (MODE_OF_SSL[ssl] ?? ssl)) ??
    setting("sslmode") ??
    (system ? "verify-full" : implied || required ? "require" : "prefer");
  // To libpq these two are other names for sslmode=require, so they overrule an earlier sslmode and the environment.
  const names = [...given.keys()];
  const later = names.slice(names.indexOf("sslmode") + 1);
  const insisting = (ssl === "true" && later.includes("ssl")) || (required && later.includes("requiressl"));
  return insisting && MAY_BE_PLAIN.includes(mode) ? "require" : mode;
}

/**
 * The ways to try, in order, where false is plain text. Files are read anew each time. As in libpq, a root certificate
 * has the chain checked in every mode, and only verify-full checks the name.
 */
export function tlsWays(mode: string, host: string, setting: Setting): (ConnectionOptions | false)[] {
  if (mode === "disable") return [false];
  const read = (name: Parameters<Setting>[0], usual: string): string | undefined => {
    const path = setting(name) ?? join(homedir(), ".postgresql", usual);
    try {
      return setting(name) || existsSync(path) ? readFileSync(path, "utf8") : undefined;
    } catch (cause) {
      throw new Error(`cannot read ${name}: ${messageOf(cause)}`, { cause });
    }
  };
  const system = setting("sslrootcert") === "system";
  const ca = system ? undefined : read("sslrootcert", "root.crt");
  const verifying = mode.startsWith("verify") || (mode !== "no-verify" && (system || ca !== undefined));
  const secure: ConnectionOptions = {
    host,
    servername: isIP(host) ? undefined : host,
    ca,
    // Node reads only the first list in a text.
    crl: verifying ? read("sslcrl", "root.crl")?.split(/(?=-----BEGIN X509 CRL)/) : undefined,
    ...(setting("sslcertmode") !== "disable" && {
      cert: read("sslcert", "postgresql.crt"),
      key: read("sslkey", "postgresql.key"),
      passphrase: setting("sslpassword"),
    }),
    minVersion: versionOf(setting("ssl_min_protocol_version")),
    maxVersion: versionOf(setting("ssl_max_protocol_version")),
    rejectUnauthorized: verifying,
    // Anyone can get a certificate from a public authority, so with those the name is always checked.
    ...(ca !== undefined && mode !== "verify-full" && { checkServerIdentity: () => undefined }),
  };
  return mode === "allow" ? [false, secure] : mode === "prefer" ? [secure, false] : [secure];
}

function versionOf(name: string | undefined): SecureVersion | undefined {
  return name?.replace(/^tlsv/i, "TLSv") as SecureVersion | undefined;
}
