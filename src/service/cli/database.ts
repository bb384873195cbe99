import type { Command } from "commander";
import { print } from "../../cli/output.js";
import { blaming } from "../../flags/values.js";
import { isPostgres, openDatabase } from "../storage/open.js";

export function addDatabaseCommand(program: Command): void {
  const group = program
    .command("database")
    .description("migrate a database, back up a SQLite one, or copy it into PostgreSQL");
  group
    .command("backup <file> <destination>")
    .description("write a consistent copy of a SQLite database, even while it is being served")
    .action(async (file: string, destination: string) => {
      if (isPostgres(file)) throw new Error("this backs up SQLite; for PostgreSQL, use pg_dump");
      (await import("../storage/transfer.js")).backUp(file, destination);
      await print(destination);
    });
  group
    .command("migrate <database>")
    .description("create or update the tables, for servers whose own role may only read and write rows")
    .action(async (location: string) => {
      const { SCHEMAS } = await import("./node.js");
      await (await blaming("migrate", openDatabase(location, SCHEMAS))).close();
      await print("the database is up to date");
    });
  group
    .command("copy <file> <postgres-url>")
    .description(
      "copy a SQLite database into an empty PostgreSQL one; stop its server first, or later writes stay behind",
    )
    .action(async (file: string, url: string) => {
      if (isPostgres(file) || !isPostgres(url))
        throw new Error("give the SQLite file first, and then a postgres:// URL");
      const [{ copyInto }, { SCHEMAS }] = await Promise.all([import("../storage/transfer.js"), import("./node.js")]);
      const counts = await blaming(
        "copy",
        copyInto(file, () => openDatabase(url, SCHEMAS)),
      );
      for (const [table, count] of Object.entries(counts)) await print(`${table}: ${count}`);
    });
}
