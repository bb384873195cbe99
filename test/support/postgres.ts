import { execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { chmodSync, chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";

const DEBIAN = "/usr/lib/postgresql";
const NOBODY = 65_534;

/** The path of one of PostgreSQL's programs. */
export function postgresProgram(name: string) {
  return existsSync(DEBIAN) ? join(DEBIAN, readdirSync(DEBIAN).sort().at(-1), "bin", name) : name;
}

async function freePort() {
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const { port } = probe.address() as any;
  await once(probe.close(), "close");
  return port;
}

/** A real PostgreSQL of its own, on loopback. Given a primary's URL, it is a streaming standby of that. */
export async function startPostgres(primary?: string) {
  const dir = mkdtempSync(join(tmpdir(), "wb-pg-"));
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) chownSync(dir, NOBODY, NOBODY);
  const run = (program, ...args) =>
    execFileSync(postgresProgram(program), ["-D", join(dir, "data"), ...args], { ...user, cwd: dir, stdio: "pipe" });
  const port = await freePort();

  if (primary) run("pg_basebackup", "-d", primary, "--write-recovery-conf", "--checkpoint=fast", "--no-sync");
  else run("initdb", "-U", "wirebeat", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync");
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

/** A PgBouncer in transaction mode, in front of the server that a URL names. `url` is the same database through it. */
export async function startPgBouncer(direct: string, poolSize: number) {
  const dir = mkdtempSync(join(tmpdir(), "wb-bouncer-"));
  const [port, config, { host, port: serverPort }] = [await freePort(), join(dir, "pgbouncer.ini"), new URL(direct)];
  // PgBouncer refuses to run as root, and reads its users once it is somebody else.
  chmodSync(dir, 0o755);
  writeFileSync(`${config}.users`, '"wirebeat" ""\n');
  writeFileSync(
    config,
    `[databases]\n* = host=127.0.0.1 port=${serverPort}\n[pgbouncer]\nlisten_addr = 127.0.0.1
listen_port = ${port}\nunix_socket_dir =\nauth_type = trust\nauth_file = ${config}.users
pool_mode = transaction\ndefault_pool_size = ${poolSize}\n`,
  );
  const child = spawn("pgbouncer", [...(process.getuid() === 0 ? ["-u", "nobody"] : []), config], {
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
    stdio: "ignore",
  });
  const url = direct.replace(host, `127.0.0.1:${port}`);
  while (!(await query(url, "SELECT").catch(() => {}))) {
    if (child.exitCode !== null) throw new Error("PgBouncer did not start");
    await sleep(20);
  }
  return {
    url,
    async close() {
      if (child.kill("SIGKILL")) await once(child, "exit");
      rmSync(dir, { recursive: true, force: true });
    },
  };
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
