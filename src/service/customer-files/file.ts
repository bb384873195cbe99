import type { Choice } from "./choices.js";
import { ColumnReport } from "./column-report.js";
import type { FileRow, Reading } from "./columns.js";
import type { Progress } from "./progress.js";
import { findHeader, readCsv, StrayQuote } from "./read-csv.js";
import { readJson } from "./read-json.js";
import { readSheet } from "./read-sheet.js";
import type { Source } from "./source.js";
import type { Sheet } from "./xlsx/workbook.js";

/** A file that has been read to its end once, so that reading it again will not fail halfway. */
export interface CustomerFile {
  readonly count: number;
  /** How many of its rows choose their own id. */
  readonly withIds: number;
  /** What the person should know about how it was read. */
  readonly notes: readonly string[];
  rows(): AsyncIterable<FileRow>;
}

export interface FileOptions {
  readonly choices?: readonly Choice[] | undefined;
  /** A dry run tells which column became which even if all have our own names. */
  readonly dryRun?: boolean | undefined;
}

export function hasId(row: FileRow): boolean {
  return "cells" in row && Number(row.cells.id) > 0;
}

export async function checkFile(
  source: Source | Sheet[],
  progress: Progress,
  { choices = [], dryRun = false }: FileOptions = {},
): Promise<CustomerFile> {
  const report = new ColumnReport(choices);

  async function readThrough({ noun, notes, rows }: Reading): Promise<CustomerFile> {
    let [count, withIds] = [0, 0];
    for await (const row of rows()) {
      if (hasId(row)) withIds++;
      // A line of totals has no address, and says nothing of the ids.
      if ("cells" in row && row.cells.id && row.cells.email?.includes("@")) report.sawId(row.cells.id);
      if (++count % 10_000 === 0) progress.show(`checking: ${count} rows`);
    }
    report.checkChoices();
    return {
      count,
      notes: [...notes, ...report.notes(noun, dryRun)].filter((text) => text !== false),
      ...(report.foreignIds ? { withIds: 0, rows: () => withoutIds(rows()) } : { withIds, rows }),
    };
  }

  if (Array.isArray(source)) return readThrough(await readSheet(source, report));
  return readThrough(await readText(source, report, false)).catch(async (error) =>
    error instanceof StrayQuote ? readThrough(await readText(source, report, true)) : Promise.reject(error),
  );
}

/** The format is told from the content, as a file's name is often wrong. */
async function readText(source: Source, report: ColumnReport, relaxed: boolean): Promise<Reading> {
  let start = "";
  for await (const chunk of source.text()) {
    start += chunk;
    if (start.length > 100_000) break;
  }
  if (start.trim() === "") throw new Error("the file is empty");
  if (/^\s*<(\?xml|!doctype|html|table)\b/i.test(start))
    throw new Error(
      "this is XML or a web page, whatever its name; open it in a spreadsheet and save it as .xlsx or CSV",
    );
  const guess =
    source.guessed && "the file is not UTF-8, so it was read as Windows-1252; if names look wrong, use --encoding";
  if (/^\s*(\{\s*["}]|\[\s*[{\]])/.test(start))
    return { noun: "fields", notes: [guess], rows: () => readJson(source, report) };
  const header = findHeader(start, report.choices);
  const title =
    /[\p{L}\p{N}]/u.test(start.slice(0, header.offset)) &&
    `the header is on ${header.place}, and what is above it was skipped`;
  return { noun: "columns", notes: [guess, title], rows: () => readCsv(source, header, relaxed, report) };
}

async function* withoutIds(rows: AsyncIterable<FileRow>): AsyncGenerator<FileRow> {
  for await (const row of rows) {
    if ("cells" in row) delete row.cells.id;
    yield row;
  }
}
