import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseChoices } from "../../src/service/customer-files/choices.js";
import { checkFile } from "../../src/service/customer-files/file.js";
import { Progress } from "../../src/service/customer-files/progress.js";
import { openSource } from "../../src/service/customer-files/source.js";
import { collect, tempDir } from "./toolkit.js";

/** Reads a file as an import does. A row that is refused gives its place and its problem. */
export async function readCustomers(content: string | Buffer, ...columns: string[]) {
  const path = join(tempDir(), "export");
  writeFileSync(path, content);
  const source = await openSource(path, tempDir(), undefined);
  const file = await checkFile(source, new Progress(), { choices: parseChoices(columns) });
  const rows: any[] = await collect(file.rows());
  return { notes: file.notes, cells: rows.map((row) => row.cells ?? `${row.place}: ${row.problem}`) };
}
