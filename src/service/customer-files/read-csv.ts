import { pipeline, Readable } from "node:stream";
import { CsvError, type Options, parse } from "csv-parse";
import { parse as parseWhole } from "csv-parse/sync";
import type { Choice } from "./choices.js";
import type { ColumnReport } from "./column-report.js";
import { COLUMNS, type FileRow } from "./columns.js";
import { unescapeFormulas } from "./formulas.js";
import { type Candidate, MAX_HEADER_LINE, pickHeader, repeatsHeader } from "./header.js";
import type { Layout } from "./layout.js";
import { countLineEnds, type Source } from "./source.js";

export interface Header extends Candidate {
  readonly layout: Layout;
  readonly line: number;
  /** Where the line starts in the text. */
  readonly offset: number;
  readonly delimiter: string;
  /** Whether line ends inside cells are exactly the data's, which is so in our own exports. */
  readonly exact: boolean;
}

const MAX_RECORD_BYTES = 1024 * 1024;
const PARSING: Options = {
  record_delimiter: ["\r\n", "\n", "\r"],
  relax_column_count: true,
  trim: true,
  max_record_size: MAX_RECORD_BYTES,
};

/** The first line that names the required columns, by whichever delimiter makes it do so. */
export function findHeader(start: string, choices: readonly Choice[]): Header {
  function* candidates(): Generator<Omit<Header, "layout">> {
    let line = 0;
    for (const match of start.matchAll(/([^\r\n]*)(?:\r\n?|\n|$)/g)) {
      if (++line > MAX_HEADER_LINE) return;
      const exact = match[0] === `${COLUMNS.join()}\r\n`;
      for (const delimiter of [",", ";", "\t", "|"]) {
        const names = splitLine(match[1] as string, delimiter);
        yield { place: `line ${line}`, line, offset: match.index, delimiter, names, exact };
      }
    }
  }
  return pickHeader(candidates(), choices);
}

function splitLine(line: string, delimiter: string): string[] {
  try {
    return parseWhole(line, { ...PARSING, delimiter, relax_quotes: true })[0] ?? [];
  } catch {
    return [];
  }
}

/** A quotation mark inside an unquoted cell, as in 5" or O"Neil. Reading again with `relaxed` takes it as text. */
export class StrayQuote extends Error {}

export async function* readCsv(
  source: Source,
  header: Header,
  relaxed: boolean,
  report: ColumnReport,
): AsyncGenerator<FileRow> {
  const { layout, names: columns } = header;
  report.sawLayout(layout);
  let nextLine = header.line;
  let width: number | undefined;
  // Known once the text has run out: the number of its last line, if nothing ends that.
  let unfinishedLine = 0;

  async function* text(): AsyncGenerator<string> {
    let [skip, line, last] = [header.offset, 1, ""];
    for await (const chunk of source.text()) {
      if (chunk.length > skip) yield chunk.slice(skip);
      skip = Math.max(skip - chunk.length, 0);
      line += countLineEnds(last + chunk) - countLineEnds(last);
      last = chunk.at(-1) ?? last;
    }
    unfinishedLine = line;
  }

  // Lines are counted as the parser goes, so that its error can be placed even with records still unread.
  function toRow(record: string[]): FileRow | null {
    const line = nextLine++;
    const values: string[] = [];
    for (const [index, given] of record.entries()) {
      const breaks = countLineEnds(given);
      if (breaks > 0 && relaxed && given.startsWith('"'))
        throw new Error(`line ${line}: a quotation mark is not closed`);
      nextLine += breaks;
      values.push(unescapeFormulas(breaks > 0 && !header.exact ? given.replace(/\r\n?/g, "\n") : given));
      if (given !== "" && columns[index] === "") report.leaveOut(`column ${index + 1}, which has no name`);
    }
    // Blank rows, and an old end-of-file mark.
    if (record.every((cell) => cell.trim() === "" || cell === "\x1a")) return null;
    const [place, cells] = [`line ${line}`, layout.cellsOf(values)];
    if (!cells.email?.includes("@") && repeatsHeader({ place, names: record }, header, report.choices)) return null;
    const counts = `it has ${record.length} cells and the header has ${columns.length}`;
    // Some programs end every row with a delimiter, so empty cells at the end are a sign only if the first row has none.
    width ??= Math.max(
      record.findLastIndex((cell) => cell !== "") < columns.length ? record.length : 0,
      columns.length,
    );
    if (record.length > width || record.slice(columns.length).some((cell) => cell !== "")) {
      return {
        place,
        problem: `${counts}; put quotation marks around a value that holds ${JSON.stringify(header.delimiter)}`,
      };
    }
    if (record.length < columns.length && line === unfinishedLine)
      return { place, problem: `${counts}, so the file may be cut short` };
    return { place, cells };
  }

  const parser = parse({ ...PARSING, delimiter: header.delimiter, relax_quotes: relaxed, on_record: toRow as never });
  try {
    yield* pipeline(Readable.from(text()), parser, () => {});
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    if (error.code === "INVALID_OPENING_QUOTE") throw new StrayQuote();
    const problem =
      error.code === "CSV_MAX_RECORD_SIZE"
        ? "a row is over a megabyte long; a quotation mark may not be closed"
        : "a quotation mark is not closed, or has text after it";
    throw new Error(`line ${nextLine}: ${problem}`, { cause: error });
  }
}
