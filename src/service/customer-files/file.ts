import type { FileRow } from "./columns.js";
import type { Progress } from "./progress.js";
import { findHeader, readCsv, StrayQuote } from "./read-csv.js";
import { readJson } from "./read-json.js";
import type { Source } from "./source.js";

/** A file that has been read to its end once, so that reading it again will not fail halfway. */
export interface CustomerFile {
  readonly count: number;
  /** How many of its rows choose their own id. */
  readonly withIds: number;
  /** What the person should know about how it was read. */
  readonly notes: readonly string[];
  rows(): AsyncIterable<FileRow>;
}

const MAX_UNKNOWN_NAMES = 50;

export function hasId(row: FileRow): boolean {
  return "cells" in row && Number(row.cells.id) > 0;
}

/** The format is told from the content, as a file's name is often wrong. */
export async function checkFile(source: Source, progress: Progress): Promise<CustomerFile> {
  let start = "";
  for await (const chunk of source.text()) {
    start += chunk;
    if (start.length > 100_000) break;
  }
  if (start.trim() === "") throw new Error("the file is empty");
  const header = /^\s*(\{\s*["}]|\[\s*[{\]])/.test(start) ? undefined : findHeader(start);
  const unknown = new Set<string>();
  const onUnknown = (name: string): void => void (unknown.size < MAX_UNKNOWN_NAMES && unknown.add(name.slice(0, 60)));

  async function readThrough(relaxed: boolean): Promise<CustomerFile> {
    const rows = (): AsyncIterable<FileRow> =>
      header ? readCsv(source, header, relaxed, onUnknown) : readJson(source, onUnknown);
    let [count, withIds] = [0, 0];
    for await (const row of rows()) {
      if (hasId(row)) withIds++;
      if (++count % 10_000 === 0) progress.show(`checking: ${count} rows`);
    }
    const above = start.slice(0, header?.offset ?? 0);
    const notes = [
      source.encoding === "windows-1252" &&
        "the file is not UTF-8, so it was read as Windows-1252; if names look wrong, use --encoding",
      /[\p{L}\p{N}]/u.test(above) && `the header is on line ${header?.line}, and what is above it was skipped`,
      unknown.size > 0 &&
        `unknown ${header ? "columns" : "fields"} were left out: ${[...unknown].map((name) => JSON.stringify(name)).join(", ")}`,
    ];
    return { count, withIds, notes: notes.filter((text) => text !== false), rows };
  }

  return readThrough(false).catch((error) => (error instanceof StrayQuote ? readThrough(true) : Promise.reject(error)));
}
