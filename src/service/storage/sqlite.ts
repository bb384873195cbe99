import { accessSync, constants, mkdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { messageOf } from "../../core/rpc-error.js";
import { sleep } from "../../core/waiting.js";
import {
  type ColumnTypes,
  type Database,
  databaseFull,
  databaseUnavailable,
  type SqlValue,
  type Transaction,
} from "./database.js";
import { GroupCommit, type OpenTransaction } from "./group-commit.js";
import { SqliteDiskSpace } from "./sqlite-disk-space.js";
import { connectSqlite, type SqliteConnection, type SqliteStatement } from "./sqlite-driver.js";

// "WIRE": marks the file as ours, so that another program's database is never written to.
export const APPLICATION_ID = 0x57495245;
// The layout of the table of schema versions. The services' own versions are in that table.
const FILE_VERSION = 1;
const LOCK_WAIT_MS = 5000;
// SQLite runs on the event loop, so a long transaction lets other work in this often.
const SLICE_MS = 10;
// With one more write of the largest messages, this still fits in the smallest reserve.
const HEAVY_BYTES = 1024 * 1024;

/** Opens or creates a database file. A failure is one line that says what to do. */
export async function openSqlite(path: string): Promise<Database> {
  let writer: SqliteConnection | undefined;
  try {
    mkdirSync(dirname(path), { recursive: true });
    writer = connectSqlite(path, { timeout: LOCK_WAIT_MS });
    if (writer.memory) throw new Error("it must be a file, since writes are promised to be on disk");
    accessSync(path, constants.W_OK);
    const connection = writer;
    await whileBusy(() => claim(connection));
    // With WAL's default, a commit would survive a killed process but not a power cut.
    writer.pragma("synchronous = FULL");
    writer.pragma("fullfsync = ON");
    writer.pragma("cache_size = -32000");
    // A large write may hold this much until it commits, or it would write the same index pages to the log over and over.
    writer.pragma("cache_spill = -128000");
    // Waiting for another process's lock inside SQLite would stop the event loop.
    writer.pragma("busy_timeout = 0");
    return new SqliteDatabase(path, writer);
  } catch (cause) {
    writer?.close();
    throw new Error(`cannot use ${path}: ${explain(cause)}`, { cause });
  }
}

function claim(connection: SqliteConnection): void {
  const read = connection.transaction(() => ({
    id: connection.pragma("application_id", { simple: true }),
    version: connection.pragma("user_version", { simple: true }) as number,
    empty: connection.prepare("SELECT 1 FROM sqlite_schema LIMIT 1").get() === undefined,
  }));
  const { id, version, empty } = read();
  if (version > FILE_VERSION && (id === APPLICATION_ID || empty)) {
    throw new Error(`a newer Wirebeat wrote it (file version ${version}, not ${FILE_VERSION}); upgrade Wirebeat`);
  }
  if (id !== APPLICATION_ID && !empty) throw new Error("it is another program's database; choose another path");
  connection.pragma("journal_mode = WAL");
  if (id === APPLICATION_ID) return;
  connection
    .transaction(() =>
      connection.exec(`PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${FILE_VERSION}`),
    )
    .immediate();
}

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

function explain(error: unknown): string {
  const code = codeOf(error);
  if (code === "SQLITE_NOTADB") return "it is not a SQLite database; choose another path";
  if (code.startsWith("SQLITE_BUSY")) return "another process holds its lock; stop that process";
  if (/^(SQLITE_(CANTOPEN|READONLY|PERM)|E[A-Z]+$)/.test(code)) {
    return `${messageOf(error)}; choose a file in a folder that this user can write to`;
  }
  return messageOf(error);
}

/** A mistake in our own SQL stays an unexpected exception. */
function translate(error: unknown): unknown {
  const code = codeOf(error);
  if (code === "SQLITE_FULL") return databaseFull(error);
  const fault = /^SQLITE_(BUSY|LOCKED|IOERR|CANTOPEN|READONLY|CORRUPT|NOTADB|PROTOCOL|NOMEM)/.test(code);
  return fault || messageOf(error).includes("connection is not open") ? databaseUnavailable(error) : error;
}

async function whileBusy(action: () => void): Promise<void> {
  const until = Date.now() + LOCK_WAIT_MS;
  for (;;) {
    try {
      return action();
    } catch (error) {
      if (!codeOf(error).startsWith("SQLITE_BUSY") || Date.now() > until) throw error;
    }
    await sleep(1 + Math.random() * 3);
  }
}

/** The same statement, in the form that SQLite runs fastest. */
function tuned(sql: string): string {
  // A write that fails is undone whole, so SQLite need not copy each page in order to undo one statement.
  const unjournalled = sql.replace(/^INSERT INTO/, "INSERT OR FAIL INTO");
  // SQLite plans for the value of a bare limit, and so compiles the statement again each time that it is bound.
  return unjournalled.replaceAll("LIMIT ?", "LIMIT ? + 0");
}

class Statements {
  readonly connection: SqliteConnection;
  readonly #prepared = new Map<string, SqliteStatement>();

  constructor(connection: SqliteConnection) {
    this.connection = connection;
  }

  execute(kind: "all" | "get" | "run", sql: string, parameters: readonly SqlValue[] = []): unknown {
    try {
      let statement = this.#prepared.get(sql);
      if (!statement) {
        statement = this.connection.prepare(tuned(sql));
        this.#prepared.set(sql, statement);
      }
      return statement[kind](parameters);
    } catch (error) {
      throw translate(error);
    }
  }
}

class SqliteTransaction implements OpenTransaction {
  readonly #writer: Statements;
  #sliceEnd = performance.now() + SLICE_MS;
  #rewrittenBytes = 0;

  constructor(writer: Statements) {
    this.#writer = writer;
  }

  get heavy(): boolean {
    return this.#rewrittenBytes >= HEAVY_BYTES;
  }

  rewrites(rows: readonly { size: number }[]): void {
    for (const { size } of rows) this.#rewrittenBytes += size;
  }

  draft<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return work(this);
  }

  async all<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    return this.#writer.execute("all", sql, parameters) as Row[];
  }

  async get<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row | undefined> {
    return this.#writer.execute("get", sql, parameters) as Row | undefined;
  }

  async run(sql: string, parameters?: readonly SqlValue[]): Promise<number> {
    if (performance.now() > this.#sliceEnd) {
      await nextTurn();
      this.#sliceEnd = performance.now() + SLICE_MS;
    }
    return (this.#writer.execute("run", sql, parameters) as { changes: number }).changes;
  }

  async commit(): Promise<void> {
    this.#writer.execute("run", "COMMIT");
  }

  async rollback(): Promise<void> {
    // After some faults SQLite has rolled back already.
    await this.run("ROLLBACK").catch(() => {});
  }
}

class SqliteDatabase implements Database {
  readonly types: ColumnTypes = { serial: "INTEGER PRIMARY KEY AUTOINCREMENT", bytes: "BLOB", key: "TEXT" };
  readonly isRemote = false;
  readonly diskSpace: SqliteDiskSpace;
  readonly #path: string;
  readonly #inode: number;
  readonly #writer: Statements;
  /** A connection of its own, so that reads never see an open batch. */
  readonly #reader: Statements;
  /** Maps the file, so that one row costs no system call in a table of any size. A scan would only swell the process. */
  readonly #pointReader: Statements;
  readonly #commits = new GroupCommit(() => this.#begin());

  constructor(path: string, writer: SqliteConnection) {
    this.#path = path;
    this.#inode = statSync(path).ino;
    this.#writer = new Statements(writer);
    this.#reader = new Statements(connectSqlite(path, { readonly: true, timeout: 100 }));
    this.#pointReader = new Statements(connectSqlite(path, { readonly: true, timeout: 100 }));
    this.#pointReader.connection.pragma("mmap_size = 2000000000");
    this.diskSpace = new SqliteDiskSpace(path, writer, this.#reader.connection);
  }

  async all<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    return this.#reader.execute("all", sql, parameters) as Row[];
  }

  async get<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row | undefined> {
    return this.#pointReader.execute("get", sql, parameters) as Row | undefined;
  }

  write<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return this.#commits.write(work);
  }

  draft<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return this.write(work);
  }

  part(): Database {
    return this;
  }

  async now(): Promise<number> {
    return Date.now();
  }

  async ping(): Promise<void> {
    this.diskSpace.check();
    await this.get("SELECT 1 FROM schema_versions");
    await this.#commits.probe();
  }

  async close(): Promise<void> {
    await this.#commits.close();
    this.#reader.connection.close();
    this.#pointReader.connection.close();
    this.#writer.connection.close();
  }

  async #begin(): Promise<OpenTransaction> {
    // SQLite would go on writing to a deleted file, and every acknowledged write would be lost at the next start.
    if (statSync(this.#path, { throwIfNoEntry: false })?.ino !== this.#inode) {
      throw databaseUnavailable(new Error(`${this.#path} was moved or deleted; put it back, or restart`));
    }
    await whileBusy(() => this.#writer.connection.exec("BEGIN IMMEDIATE")).catch((error) =>
      Promise.reject(translate(error)),
    );
    return new SqliteTransaction(this.#writer);
  }
}
