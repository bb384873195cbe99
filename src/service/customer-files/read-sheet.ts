import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../core/rpc-error.js";
import type { Choice } from "./choices.js";
import type { ColumnReport } from "./column-report.js";
import type { FileRow, Reading } from "./columns.js";
import { unescapeFormulas } from "./formulas.js";
import { type Candidate, MAX_HEADER_LINE, pickHeader, repeatsHeader } from "./header.js";
import { Layout, type Use } from "./layout.js";
import { type Cell, cellName, isUnreadable, type Row, type Unreadable } from "./xlsx/cell.js";
import type { Sheet } from "./xlsx/workbook.js";

type Header = Candidate & { readonly row: Row; readonly layout: Layout };

const MAX_NAMES = 50;

/** Reads the first visible sheet that has a header, and rows. */
export async function readSheet(sheets: readonly Sheet[], report: ColumnReport): Promise<Reading> {
  const hidden = sheets.filter((each) => each.hidden);
  const unhide = hidden.length > 0 && `hidden sheets are not read: ${namesOf(hidden)}`;
  const starts = new Map<Sheet, Row[]>();
  for (const each of sheets) {
    const start = each.hidden ? [] : await each.rows(MAX_HEADER_LINE);
    if (start.length > 0) starts.set(each, start);
  }
  let sheet: Sheet;
  try {
    sheet = pickSheet(starts, report.choices);
  } catch (cause) {
    throw unhide ? new Error(`${messageOf(cause)}; ${unhide}`, { cause }) : cause;
  }

  const all = await sheet.rows();
  const header = findHeader(all, report.choices);
  const body = all.filter(({ number }) => number > header.row.number);
  report.sawLayout(header.layout);

  async function* rows(): AsyncGenerator<FileRow> {
    for (const row of body) {
      const read = toFileRow(row, header, report);
      if (read) yield read;
    }
  }

  const others = [...starts.keys()].filter((each) => each !== sheet);
  const firstHidden = body.find((row) => row.hidden);
  const notes = [
    others.length > 0 && `only the sheet ${namesOf([sheet])} was read, and not ${namesOf(others)}`,
    unhide,
    all[0] !== header.row && `the header is on ${header.place}, and what is above it was skipped`,
    firstHidden !== undefined &&
      `rows that are hidden or filtered out were read too, such as row ${firstHidden.number}`,
  ];
  return { noun: "columns", notes, rows };
}

function namesOf(sheets: readonly Sheet[]): string {
  const names = sheets.slice(0, MAX_NAMES).map(({ name }) => JSON.stringify(name.slice(0, 60)));
  return names.join(", ") + (sheets.length > MAX_NAMES ? " and more" : "");
}

function pickSheet(starts: ReadonlyMap<Sheet, readonly Row[]>, choices: readonly Choice[]): Sheet {
  if (starts.size === 0) throw new Error("the workbook is empty");
  // A header with nothing below it must not hide the sheet that has the rows.
  const needsRows = starts.size > 1 && [...starts.values()].some((rows) => rows.length > 1);
  function* candidates(): Generator<Candidate & { sheet: Sheet }> {
    for (const [sheet, rows] of starts)
      for (const each of candidatesOf(needsRows ? rows.slice(0, -1) : rows)) yield { ...each, sheet };
  }
  return pickHeader(candidates(), choices).sheet;
}

function candidatesOf(rows: readonly Row[]): (Candidate & { row: Row })[] {
  return rows
    .filter(({ number }) => number <= MAX_HEADER_LINE)
    .map((row) => ({ place: `row ${row.number}`, names: Array.from(row.cells, textOf), row }));
}

/** Where a header's cells are merged downwards, the names of the other columns are in its last row. */
function findHeader(rows: readonly Row[], choices: readonly Choice[]): Header {
  const candidates = candidatesOf(rows);
  let header = pickHeader(candidates, choices);
  for (const next of candidates.filter(({ row }) => row.number > header.row.number)) {
    const continues = header.layout.uses.some(({ index }) => next.row.merged?.includes(index));
    if (!continues || new Layout(next.names, choices).missing.length > 0) break;
    header = pickHeader([next], choices);
  }
  return header;
}

function textOf(cell: Cell | undefined): string {
  if (typeof cell === "string") return unescapeFormulas(cell.replace(/\r\n?/g, "\n"));
  return cell?.kind === "formatted" ? cell.shown : "";
}

function toFileRow({ number, cells: given }: Row, header: Header, report: ColumnReport): FileRow | undefined {
  const { layout } = header;
  const place = `row ${number}`;
  const names = Array.from({ length: Math.max(given.length, header.names.length) }, (_, at) => textOf(given[at]));
  for (const { field, index } of layout.uses) {
    const cell = given[index];
    if (field === "id" && typeof cell === "object" && cell.kind === "formatted") names[index] = cell.plain;
  }
  const cells = layout.cellsOf(names);
  if (!cells.email?.includes("@") && repeatsHeader({ place, names }, header, report.choices)) return undefined;
  for (const [at, cell] of given.entries())
    if (cell !== undefined && !header.names[at]) report.leaveOut(`column ${at + 1}, which has no name`);

  const isBad = ({ index }: Use): boolean => isUnreadable(given[index]);
  const isNeeded = ({ index }: Use): boolean => !isDeepStrictEqual(layout.cellsOf(names.with(index, "?")), cells);
  const bad = layout.uses.find(isBad) ?? layout.spares.filter(isBad).find(isNeeded);
  if (bad) {
    const what = describe(given[bad.index] as Unreadable);
    return { place, problem: `${JSON.stringify(bad.name)} in ${cellName(bad.index, number)} holds ${what}` };
  }
  // Formulas are often filled down a column far beyond the last customer.
  return names.some(Boolean) ? { place, cells } : undefined;
}

function describe(cell: Unreadable): string {
  switch (cell.kind) {
    // A spreadsheet turns a house number such as 3-5 into a date, and what was typed is gone.
    case "date":
      return "a date or a time; format the cell as text and type it again";
    case "error":
      return `the error ${cell.code}; correct or clear the cell`;
    case "uncomputed":
      return "a formula that has not been computed; open the workbook in a spreadsheet, recalculate it and save it";
    case "invalid":
      return "a value that is damaged; type it again";
  }
}
