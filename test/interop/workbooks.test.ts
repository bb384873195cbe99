import { execFile } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { cellName } from "../../src/service/customer-files/xlsx/cell.js";
import { openWorkbook } from "../../src/service/customer-files/xlsx/workbook.js";
import { readCustomers } from "../support/customer-files.js";
import { SPREADSHEET_PYTHON } from "./tools.js";

const FORMULA = { formula: '=CONCATENATE(4,"b")' };

/** A house number as it is written, and its text or why its row is refused. */
const NUMBERS: [unknown, string | RegExp][] = [
  [FORMULA, /C2 holds a formula that has not been computed/],
  [{ error: "#N/A" }, /C3 holds the error #N\/A/],
  [{ date: "2026-03-05" }, /C4 holds a date/],
  [{ time: "10:30:00" }, /C5 holds a date or a time/],
  [{ number: 7, format: "000" }, "007"],
  [{ number: 12.5, format: "# ?/?" }, "12 1/2"],
  [{ number: 1234, format: "#,##0.00" }, "1234"],
  [{ runs: ["12 ", "bis"] }, "12 bis"],
  [123456789012345, "123456789012345"],
  [1.1, "1.1"],
  [0, "0"],
  [true, "TRUE"],
  ["007", "007"],
  [null, ""],
];
const aText = fc.string({ unit: fc.constantFrom(...'aZ9 _x&<>";#\néßЖש田𠮷😀'), maxLength: 12 });
const PEOPLE = fc.sample(fc.tuple(aText, aText), { seed: 3, numRuns: 200 }).map(([name, city], at) => {
  const [written, number] = NUMBERS[at] ?? [at, String(at)];
  // The last column is not read, so nothing in it matters.
  const seen = [{ time: "23:59:00" }, { date: "1999-12-31" }, { error: "#N/A" }][at % 3];
  const cells = { first_name: `A${name}`.trim(), email: `${at}@x.org`, number, city: city.trim() };
  return { row: [`A${name}`, cells.email, written, city || null, seen], cells };
});

const OPENPYXL = ["openpyxl", "openpyxl-streamed-1904", "openpyxl-iso"];
const XLSXWRITER = ["xlsxwriter", "xlsxwriter-streamed"];
const LIBREOFFICE = ["libreoffice/openpyxl", "libreoffice/openpyxl-streamed-1904"];
const WRITERS = [...OPENPYXL, ...XLSXWRITER, ...LIBREOFFICE];

const folder = mkdtempSync(join(tmpdir(), "wb-workbooks-"));
const pathOf = (writer: string) => join(folder, `${writer}.xlsx`);
const readByOpenpyxl = new Map<string, unknown>();

async function output(command: string, args: string[], input = "") {
  const running = promisify(execFile)(command, args, { timeout: 80_000 });
  running.child.stdin.end(input);
  return (await running).stdout;
}

function convert(format: string, ...writers: string[]) {
  const profile = `-env:UserInstallation=${pathToFileURL(join(folder, "profile"))}`;
  const how = ["--headless", "--convert-to", format, "--outdir", join(folder, "libreoffice")];
  return output("soffice", [profile, ...how, ...writers.map(pathOf)]);
}

beforeAll(async () => {
  const rows = [["first_name", "email", "number", "city", "seen"], ...PEOPLE.map(({ row }) => row)];
  await output(SPREADSHEET_PYTHON, ["test/interop/python/write_workbooks.py", folder], JSON.stringify(rows));
  await convert("xlsx", "openpyxl", "openpyxl-streamed-1904");
  const lines = await output(SPREADSHEET_PYTHON, ["test/interop/python/read_workbooks.py", ...WRITERS.map(pathOf)]);
  for (const [at, line] of lines.trim().split("\n").entries()) readByOpenpyxl.set(WRITERS[at], JSON.parse(line));
});

afterAll(() => rmSync(folder, { recursive: true, force: true }));

describe.each(WRITERS)("a workbook from %s", (writer) => {
  test("has the sheets and the cells that openpyxl finds", async () => {
    const theirs: any = readByOpenpyxl.get(writer);
    for (const { cells } of theirs)
      for (const name in cells) if (typeof cells[name] === "number") cells[name] = String(cells[name]);
    if (XLSXWRITER.includes(writer)) {
      // openpyxl takes the 0 that stands in for a result as the result.
      expect(theirs.at(-1).cells.C2).toBe("0");
      theirs.at(-1).cells.C2 = { kind: "uncomputed" };
    }
    const ours = [];
    for (const { name, hidden, rows } of await openWorkbook(pathOf(writer))) {
      const cells = (await rows()).flatMap((row) =>
        row.cells.flatMap((cell: any, column) => [[cellName(column, row.number), cell.plain ?? cell]]),
      );
      ours.push({ name, hidden, cells: Object.fromEntries(cells) });
    }
    expect(ours).toEqual(theirs);
  });

  test("gives the customers that were written, and refuses the rest by their cells", async () => {
    const expected = PEOPLE.map(({ row, cells }) => {
      if (row[2] === FORMULA && LIBREOFFICE.includes(writer)) return { ...cells, number: "4b" };
      return cells.number instanceof RegExp ? expect.stringMatching(cells.number) : cells;
    });
    expect((await readCustomers(readFileSync(pathOf(writer)))).cells).toEqual(expected);
  });
});

test.each(["xls", "ods"])("LibreOffice's .%s is refused by its name", async (format) => {
  await convert(format, "openpyxl");
  await expect(readCustomers(readFileSync(join(folder, `libreoffice/openpyxl.${format}`)))).rejects.toThrow(
    new RegExp(`^this is .* \\.${format}\\b`),
  );
});
