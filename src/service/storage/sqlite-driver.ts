import type Sqlite from "better-sqlite3";
import { messageOf } from "../../core/rpc-error.js";

export type SqliteConnection = Sqlite.Database;
export type SqliteStatement = Sqlite.Statement;

let driver: typeof Sqlite | undefined;

/**
 * better-sqlite3 13 ships its binaries, and crashes Node 20. Version 12 runs there, but may have to be compiled. Both
 * are optional dependencies, so that the one that cannot be installed does not stop the other.
 */
function loadDriver(): typeof Sqlite {
  if (Number.parseInt(process.versions.node, 10) >= 22) {
    try {
      return require("better-sqlite3-prebuilt");
    } catch {
      // An install under Node 20 leaves it out.
    }
  }
  try {
    return require("better-sqlite3");
  } catch (cause) {
    const fix = "install with optional dependencies, on Node 22 or later or with a C++ compiler";
    throw new Error(`SQLite is not installed (${messageOf(cause).split("\n")[0]}); ${fix}`, { cause });
  }
}

export function connectSqlite(path: string, options?: Sqlite.Options): SqliteConnection {
  driver ??= loadDriver();
  return new driver(path, options);
}
