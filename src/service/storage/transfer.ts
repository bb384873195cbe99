import {
  chmodSync,
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { dirname } from "node:path";
import { messageOf } from "../../core/rpc-error.js";
import { ListStatement } from "./bulk.js";
import type { Database, SqlValue, Transaction } from "./database.js";
import { APPLICATION_ID } from "./sqlite.js";
import { connectSqlite, type SqliteConnection } from "./sqlite-driver.js";

const COPY_ROWS = 1024;
const COPY_BYTES = 16 * 1024 * 1024;
/** What a server writes at its first start. A database with no more than this counts as empty. */
const SETUP_TABLES = ["schema_versions", "secrets"];

function openToRead(path: string): SqliteConnection {
  if (!existsSync(path)) throw new Error(`cannot read ${path}: there is no such file`);
  let source: SqliteConnection | undefined;
  try {
    source = connectSqlite(path, { readonly: true });
    if (source.pragma("application_id", { simple: true }) !== APPLICATION_ID) throw new Error("it is not Wirebeat's");
    return source;
  } catch (cause) {
    source?.close();
    throw new Error(`cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}

function flushToDisk(path: string): void {
  const descriptor = openSync(path, "r");
  fsyncSync(descriptor);
  closeSync(descriptor);
}

/** A group other than the original's gets no access. */
function copyPermissions(from: string, to: string): void {
  const { mode, gid } = statSync(from);
  chmodSync(to, mode & (statSync(to).gid === gid ? 0o666 : 0o606));
}

/** Writes the database as it is at one moment, while its servers go on. The copy appears whole or not at all. */
export function backUp(path: string, destination: string): void {
  if (existsSync(destination)) throw new Error(`${destination} already exists; choose a new name`);
  const source = openToRead(path);
  const partial = `${destination}.${process.pid}.partial`;
  try {
    mkdirSync(dirname(destination), { recursive: true });
    // Made here, so that nobody else can open it while it is being written.
    closeSync(openSync(partial, "wx", 0o600));
    source.prepare("VACUUM INTO ?").run(partial);
    copyPermissions(path, partial);
    flushToDisk(partial);
    renameSync(partial, destination);
    if (process.platform !== "win32") flushToDisk(dirname(destination));
  } catch (cause) {
    throw new Error(`cannot write ${destination}: ${messageOf(cause)}`, { cause });
  } finally {
    source.close();
    rmSync(partial, { force: true });
  }
}

/** Copies one moment of a SQLite file into an empty PostgreSQL, in one transaction. Returns each table's row count. */
export async function copyInto(path: string, openTarget: () => Promise<Database>): Promise<Record<string, number>> {
  const source = openToRead(path);
  let target: Database | undefined;
  try {
    source.exec("BEGIN");
    const tables = source
      .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite_%'")
      .pluck()
      .all() as string[];
    target = await openTarget();
    return await target.write(async (transaction) => {
      const versions = "SELECT name, version FROM schema_versions ORDER BY name";
      if (JSON.stringify(source.prepare(versions).all()) !== JSON.stringify(await transaction.all(versions))) {
        throw new Error(
          `${path} is from another version of Wirebeat; serve it once with the newer version, and copy with that`,
        );
      }
      const counts: Record<string, number> = {};
      for (const table of tables)
        counts[table] = await copyTable(
          source,
          transaction,
          `"${table.replaceAll('"', '""')}"`,
          SETUP_TABLES.includes(table),
        );
      for (const [table, last] of source.prepare("SELECT name, seq FROM sqlite_sequence WHERE seq > 0").raw().all() as [
        string,
        number,
      ][]) {
        await transaction.get("SELECT setval(pg_get_serial_sequence(?, 'seq'), ?)", [table, last]);
      }
      return counts;
    });
  } finally {
    source.close();
    await target?.close();
  }
}

async function copyTable(
  source: SqliteConnection,
  transaction: Transaction,
  table: string,
  replace: boolean,
): Promise<number> {
  await transaction.run(`LOCK TABLE ${table} IN EXCLUSIVE MODE`);
  if (replace) await transaction.run(`DELETE FROM ${table}`);
  if (await transaction.get(`SELECT 1 FROM ${table} LIMIT 1`)) {
    throw new Error(`the PostgreSQL database already has rows in ${table}; nothing was copied, so use an empty one`);
  }
  const select = source.prepare(`SELECT * FROM ${table}`).raw();
  const insert = new ListStatement(`INSERT INTO ${table} (${select.columns().map(({ name }) => name)}) VALUES (...)`);
  let rows: SqlValue[][] = [];
  let bytes = 0;
  let count = 0;
  for (const row of select.iterate() as Iterable<SqlValue[]>) {
    for (const value of row) bytes += value instanceof Uint8Array ? value.length : 0;
    if (rows.push(row) < COPY_ROWS && bytes < COPY_BYTES) continue;
    count += await insert.insert(transaction, rows);
    [rows, bytes] = [[], 0];
  }
  return count + (await insert.insert(transaction, rows));
}
