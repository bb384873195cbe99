import { readFileSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";

// Where builds of libpq look for a socket by default. A password file calls those "localhost".
const USUAL_SOCKETS = ["/var/run/postgresql", "/run/postgresql", "/tmp"];
const FIELD = String.raw`((?:\\.|[^\\:])*)`;
const LINE = new RegExp(String.raw`^(?!#)${FIELD}:${FIELD}:${FIELD}:${FIELD}:((?:\\.|[^:])*)`);

/** The password from the first line of a libpq password file that matches. Throws if there is none. */
export function readPassfile(
  given: string | undefined,
  [host, ...others]: readonly [host: string, port: string, database: string, user: string],
): string {
  const windows = process.platform === "win32";
  const path =
    given ?? (windows ? join(process.env.APPDATA ?? "", "postgresql", "pgpass.conf") : join(homedir(), ".pgpass"));
  const none = (why: string): Error =>
    new Error(`the server asks for a password, which neither the URL nor PGPASSWORD gives, and ${path} ${why}`);
  const file = statSync(path, { throwIfNoEntry: false });
  if (!file?.isFile()) throw none("is not a file");
  if (!windows && file.mode & 0o077) throw none("is open to other users; chmod it to 0600");
  const wanted = [[host, USUAL_SOCKETS.includes(host) ? "localhost" : host], ...others.map((value) => [value])];
  for (const line of readFileSync(path, "utf8").split(/\r*\n/)) {
    const fields = LINE.exec(line)?.slice(1);
    const plain = fields?.map((field) => field.replace(/\\(.)/g, "$1"));
    if (!plain || !wanted.every((names, at) => fields?.[at] === "*" || names.includes(plain[at] as string))) continue;
    if (plain[4]) return plain[4];
    break;
  }
  throw none("has none for this server");
}
