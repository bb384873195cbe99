import type { Logger } from "../../core/logger.js";
import type { Database } from "./database.js";
import { migrate, type Schema } from "./migrations.js";

const warn = (_: object, message: string): void => console.error(`warning: ${message}`);
/** For a command, which has no log. */
const STDERR: Logger = { debug() {}, info() {}, warn, error: warn };

export function isPostgres(location: string): boolean {
  return /^postgres(ql)?:\/\//i.test(location);
}

/** Opens a database and brings it up to date. Its driver is loaded only now. */
export async function openDatabase(
  location: string,
  schemas: readonly Schema[],
  logger: Logger = STDERR,
): Promise<Database> {
  if (!isPostgres(location) && /^[a-z][a-z0-9+.-]+:\/\//i.test(location)) {
    throw new Error("it takes the path of a SQLite file, or a postgres:// URL");
  }
  if (isPostgres(location)) {
    const [{ openPostgres }, { hostsOf }] = await Promise.all([import("./postgres.js"), import("./postgres-hosts.js")]);
    const hosts = hostsOf(location, (message) => logger.warn({}, message));
    const migrating = await openPostgres(hosts, "migrating", logger);
    await migrate(migrating, schemas).finally(() => migrating.close());
    return openPostgres(hosts, "serving", logger);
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
