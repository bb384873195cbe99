import type { Database } from "./database.js";
import { migrate, type Schema } from "./migrations.js";

export function isPostgres(location: string): boolean {
  return /^postgres(ql)?:\/\//i.test(location);
}

/** Opens a database and brings it up to date. Its driver is loaded only now. */
export async function openDatabase(location: string, schemas: readonly Schema[]): Promise<Database> {
  if (!isPostgres(location) && /^[a-z][a-z0-9+.-]+:\/\//i.test(location)) {
    throw new Error("it takes the path of a SQLite file, or a postgres:// URL");
  }
  if (isPostgres(location)) {
    const { openPostgres } = await import("./postgres.js");
    const migrating = await openPostgres(location, "migrating");
    await migrate(migrating, schemas).finally(() => migrating.close());
    return openPostgres(location);
  }
  const database = await (await import("./sqlite.js")).openSqlite(location);
  try {
    await migrate(database, schemas);
  } catch (error) {
    await database.close();
    throw error;
  }
  return database;
}
