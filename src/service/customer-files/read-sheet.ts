import type { ColumnReport } from "./column-report.js";
import type { FileRow, Reading } from "./columns.js";
import { unescapeFormulas } from "./formulas.js";
import { MAX_HEADER_LINE, pickHeader, repeatsHeader } from "./header.js";
import type { Sheet } from "./workbook.js";

function textOf(cell: unknown): string {
  if (typeof cell === "boolean") return cell ? "TRUE" : "FALSE";
  return unescapeFormulas(String(cell ?? "").replace(/\r\n?/g, "\n"));
}

/** Reads the first sheet that has a header, and rows. */
export function readSheet(sheets: readonly Sheet[], report: ColumnReport): Reading {
  const filled = sheets.filter(({ data }) => data.length > 0);
  if (filled.length === 0) throw new Error("the workbook is empty");
  // A sheet with only a header must not hide the one that has the rows.
  const withRows = filled.filter(({ data }) => data.length > 1);
  const candidates = (withRows.length > 0 ? withRows : filled).flatMap((sheet) =>
    sheet.data
      .slice(0, MAX_HEADER_LINE)
      .map((row, index) => ({ place: `row ${index + 1}`, names: row.map(textOf), sheet, index })),
  );
  const header = pickHeader(candidates, report.choices);
  const { layout, sheet } = header;
  report.sawLayout(layout);

  async function* rows(): AsyncGenerator<FileRow> {
    for (const [index, row] of sheet.data.entries()) {
      if (index <= header.index || row.every((cell) => cell === null)) continue;
      const [place, names] = [`row ${index + 1}`, row.map(textOf)];
      const cells = layout.cellsOf(names);
      if (!cells.email?.includes("@") && repeatsHeader({ place, names }, header, report.choices)) continue;
      for (const [at, text] of names.entries())
        if (text !== "" && !header.names[at]) report.leaveOut(`column ${at + 1}, which has no name`);
      // A spreadsheet turns a house number such as 3-5 into a date, and what was typed is gone.
      const date = layout.uses.find((use) => row[use.index] instanceof Date);
      yield date
        ? { place, problem: `${JSON.stringify(date.name)} holds a date; format the cell as text and type it again` }
        : { place, cells };
    }
  }

  const others = filled.filter((each) => each !== sheet).map((each) => JSON.stringify(each.sheet));
  const notes = [
    others.length > 0 && `only the sheet ${JSON.stringify(sheet.sheet)} was read, and not ${others.join(", ")}`,
    sheet.data.slice(0, header.index).some((row) => row.some((cell) => cell !== null)) &&
      `the header is on ${header.place}, and what is above it was skipped`,
  ];
  return { noun: "columns", notes, rows };
}
