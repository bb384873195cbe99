import type { Database } from "./database.js";
import { migrate, type Schema } from "./migrations.js";

/** Opens a database and brings it up to date. The driver is loaded only now. */
export async function openDatabase(location: string, schemas: readonly Schema[]): Promise<Database> {
  if (/^[a-z][a-z0-9+.-]+:\/\//i.test(location)) throw new Error("it takes the path of a SQLite file, not a URL");
  const { openSqlite } = await import("./sqlite.js");
  const database = await openSqlite(location);
  try {
    await migrate(database, schemas);
  } catch (error) {
    await database.close();
    throw error;
  }
  return database;
}
