import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import pg from "pg";

const DEBIAN = "/usr/lib/postgresql";
const NOBODY = 65_534;

/** A real PostgreSQL of its own, on loopback. */
export async function startPostgres() {
  const dir = mkdtempSync(join(tmpdir(), "wb-pg-"));
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) chownSync(dir, NOBODY, NOBODY);
  const bin = existsSync(DEBIAN) ? join(DEBIAN, readdirSync(DEBIAN).sort().at(-1), "bin") : "";
  const run = (program, ...args) =>
    execFileSync(join(bin, program), ["-D", join(dir, "data"), ...args], { ...user, cwd: dir, stdio: "pipe" });
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const { port } = probe.address() as any;
  await once(probe.close(), "close");

  run("initdb", "-U", "wirebeat", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync");
  const server = {
    /** Puts a file in the data folder, for the next start. */
    write(name: string, content: string | Buffer) {
      const path = join(dir, "data", name);
      writeFileSync(path, content, { mode: 0o600 });
      if (user.uid) chownSync(path, NOBODY, NOBODY);
    },
    url: `postgres://wirebeat@127.0.0.1:${port}`,
    start: () => run("pg_ctl", "start", "-l", join(dir, "log"), "-o", `-p ${port} -h 127.0.0.1 -k ${dir} -N 300`),
    crash: () => run("pg_ctl", "stop", "-m", "immediate"),
    close() {
      if (existsSync(join(dir, "data/postmaster.pid"))) server.crash();
      rmSync(dir, { recursive: true, force: true });
    },
  };
  server.start();
  return server;
}

export async function query(url: string, sql: string) {
  const client = new pg.Client(url);
  await client.connect();
  return client.query(sql).finally(() => client.end());
}

/** Returns its URL. It sorts text by a language's rules, as most real databases do. */
export async function createDatabase(serverUrl: string) {
  const name = `test_${randomUUID().slice(-12)}`;
  await query(
    `${serverUrl}/postgres`,
    `CREATE DATABASE ${name} TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'`,
  );
  return `${serverUrl}/${name}`;
}

/** Vitest's global setup. */
export async function setup(project) {
  const server = await startPostgres();
  project.provide("postgres", server.url);
  return server.close;
}
