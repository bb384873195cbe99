import type { ColumnTypes, Database } from "./database.js";

/** One part's tables. Its version is its number of migrations, and a released migration is never edited. */
export interface Schema {
  readonly name: string;
  readonly migrations: readonly ((types: ColumnTypes) => readonly string[])[];
}

const storageSchema: Schema = {
  name: "storage",
  migrations: [
    ({ bytes }) => [
      "CREATE TABLE counters (name TEXT PRIMARY KEY, value BIGINT NOT NULL)",
      `CREATE TABLE secrets (name TEXT PRIMARY KEY, value ${bytes} NOT NULL)`,
    ],
  ],
};

const INSUFFICIENT_PRIVILEGE = "42501";

/**
 * Applies what is missing in one transaction, so a crash or a refusal leaves the database as it was. A database that
 * is up to date is only read, so a role that may not change tables can open it.
 */
export async function migrate(database: Database, schemas: readonly Schema[]): Promise<void> {
  try {
    await applyMissing(database, [storageSchema, ...schemas]);
  } catch (cause) {
    if ((cause as { code?: unknown }).code !== INSUFFICIENT_PRIVILEGE) throw cause;
    throw new Error(
      `this role cannot bring the database up to date (${(cause as Error).message}); run \`wirebeat database migrate\` as its owner, and grant this role the use of its tables`,
      { cause },
    );
  }
}

async function applyMissing(database: Database, all: readonly Schema[]): Promise<void> {
  // PostgreSQL asks for the right to create a table even if it exists.
  const begun = await database.all("SELECT name FROM schema_versions").catch(() => undefined);
  await database.write(async (transaction) => {
    if (!begun)
      await transaction.run(
        "CREATE TABLE IF NOT EXISTS schema_versions (name TEXT PRIMARY KEY, version INTEGER NOT NULL)",
      );
    const stored = await transaction.all<{ name: string; version: number }>(
      "SELECT name, version FROM schema_versions",
    );
    for (const { name, version } of stored) {
      const known = all.find((schema) => schema.name === name)?.migrations.length ?? 0;
      if (version > known) {
        throw new Error(
          `a newer Wirebeat wrote this database (${name} schema ${version}, not ${known}); upgrade Wirebeat`,
        );
      }
    }
    for (const { name, migrations } of all) {
      const missing = migrations.slice(stored.find((row) => row.name === name)?.version ?? 0);
      if (missing.length === 0) continue;
      for (const statement of missing.flatMap((migration) => migration(database.types)))
        await transaction.run(statement);
      await transaction.run(
        "INSERT INTO schema_versions (name, version) VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET version = excluded.version",
        [name, migrations.length],
      );
    }
  });
}
