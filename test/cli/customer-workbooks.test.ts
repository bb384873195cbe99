import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readCustomers as read } from "../support/customer-files.js";
import { startTestNode } from "../support/node.js";
import { wirebeat } from "../support/processes.js";
import { type Parts, partsOf, raw, sheetOf, workbook, zip } from "../support/workbook.js";

const HEADER = ["First Name", "Email", "House number"];
const IDA = { first_name: "Ida", email: "ida@x.org", number: "4" };
const ROWS = sheetOf([HEADER, ["Ida", "ida@x.org", 4]]);
const OLD_ROWS = sheetOf([HEADER, ["Old", "old@x.org", 1]]);
const SHEET = "xl/worksheets/sheet1.xml";

const number = (text: string | number, style = 0) => raw(`s="${style}"`, `<v>${text}</v>`);
const shared = (index: number) => raw('t="s"', `<v>${index}</v>`);
const NOT_AVAILABLE = raw('t="e"', "<f>NA()</f><v>#N/A</v>");
const merging = (...ranges: string[]) =>
  `<mergeCells>${ranges.map((range) => `<mergeCell ref="${range}"/>`).join("")}</mergeCells>`;

/** What becomes of a house number: its text, or why its row is refused. */
async function houseNumber(cell: unknown, rest?: Parameters<typeof workbook>[1]) {
  const [row] = (await read(workbook({ One: sheetOf([HEADER, ["Ida", "ida@x.org", cell]]) }, rest))).cells;
  return row.number ?? row;
}

describe("the command", () => {
  test("imports a workbook from its first sheet with a header, and says how it was read", async () => {
    const { address, customers } = await startTestNode();
    const file = workbook({
      Notes: sheetOf([["Made in May"]]),
      People: sheetOf([
        ["Our people"],
        ["Wer", "Email", "House number"],
        [" Zoë ", "z@x.org", 12],
        [],
        ["No", "one"],
        ["Al", "a@x.org", NOT_AVAILABLE],
      ]),
    });
    const args = ["customers", "import", "-", "--column", "Wer=first_name", "--target", address];
    const { code, stdout, stderr } = await wirebeat(args, { input: Buffer.concat([file, Buffer.from("\n")]) });
    expect(stderr.split("\n")).toEqual([
      'only the sheet "People" was read, and not "Notes"',
      "the header is on row 2, and what is above it was skipped",
      'columns: "Wer" → first_name, "Email" → email, "House number" → number',
      expect.stringMatching(/^row 5: email must be/),
      'row 6: "House number" in C6 holds the error #N/A; correct or clear the cell',
      "",
    ]);
    expect(code).toBe(1);
    expect(stdout).toBe("1 created, 0 already there, 2 refused\n");
    expect((await customers.listCustomers({})).customers).toMatchObject([
      { firstName: "Zoë", address: { number: "12" } },
    ]);
  });
});

describe("the same customer comes from a workbook with", () => {
  // The name is shared, and the number padded, so that a part which is not found shows.
  const rows = sheetOf([HEADER, [shared(0), "ida@x.org", number(4, 1)]]);
  const parts = partsOf({ One: rows }, { strings: ["<t>Ida</t>"], formats: ["00"] });
  const edited = (text: (xml: string) => string | Buffer, name = (given: string) => given) =>
    zip(Object.fromEntries(Object.entries(parts).map(([key, xml]) => [name(key), text(xml)])));
  const around = (before: string, after: string) =>
    Buffer.concat([Buffer.from(before), zip(parts), Buffer.from(after)]);
  const without = (name: string): Parts => Object.fromEntries(Object.entries(parts).filter(([key]) => key !== name));

  test.each(
    Object.entries({
      "a line break after its last byte": around("", "\r\n"),
      "a web page after its last byte": around("", "<html>".repeat(20_000)),
      "a byte-order mark and a line break before it": around("\ufeff\n", ""),
      "a comment on the archive": zip(parts, { comment: "Made in May" }),
      "parts that are not compressed": zip(parts, { stored: true }),
      "data descriptors": zip(parts, { descriptors: true, stored: true }),
      zip64: zip(parts, { zip64: true }),
      "zip64 and data descriptors": zip(parts, { zip64: true, descriptors: true }),
      "no r on cells": edited((xml) => xml.replace(/<c r="\w+"/g, "<c")),
      "no r on rows": edited((xml) => xml.replace(/<row r="\w+"/g, "<row")),
      "no r on either": edited((xml) => xml.replace(/ r="\w+"/g, "")),
      "r on only some cells": edited((xml) => xml.replace(/ r="[AC]\d"/g, "")),
      "rows out of order": edited((xml) => xml.replace(/(<row r="1".*?<\/row>)(<row.*<\/row>)/, "$2$1")),
      "a wrong dimension": edited((xml) => xml.replace("<sheetData>", '<dimension ref="A1:A1"/><sheetData>')),
      "an empty cell in the far corner": edited((xml) =>
        xml.replace("</sheetData>", '<row r="1048576"><c r="XFD1048576" s="1"/></row></sheetData>'),
      ),
      "namespace prefixes": edited((xml) =>
        xml
          .replace(/<\/?/g, "$&x:")
          .replace("xmlns=", "xmlns:x=")
          .replace("xmlns:r", "xmlns:rel")
          .replace("r:id", "rel:id"),
      ),
      "the strict namespaces": edited((xml) =>
        xml.replace(/schemas.openxmlformats.org\/(spreadsheetml|officeDocument)\/2006/g, "purl.oclc.org/ooxml/$1"),
      ),
      "indented XML and single quotes": edited((xml) =>
        xml.replaceAll("><", ">\r\n  <").replaceAll('="', ' = "').replaceAll('"', "'"),
      ),
      "UTF-16": edited((xml) => Buffer.from(`\ufeff<?xml version="1.0" encoding="UTF-16"?>${xml}`, "utf16le")),
      "alternate content": edited((xml) =>
        xml.replace(
          '<xf numFmtId="0"/>',
          '<mc:AlternateContent><mc:Choice Requires="hs"><xf numFmtId="14"/></mc:Choice><mc:Fallback>$&</mc:Fallback></mc:AlternateContent>',
        ),
      ),
      "absolute targets": edited((xml) => xml.replace(/Target="(xl\/)?/g, 'Target="/xl/')),
      "targets that go up and down": edited((xml) => xml.replace('Target="work', 'Target="../xl/./work')),
      "names in another case, with backslashes": edited(
        String,
        (name) => `/${name.toUpperCase().replaceAll("/", "\\")}`,
      ),
      "names of its own": edited(
        (xml) =>
          xml.replace("xl/workbook", "b/main").replace("sheet1.xml", "K%C3%B6ln%201").replace("sharedStrings.xml", "t"),
        (name) =>
          name
            .replace("xl/", "b/")
            .replace("workbook", "main")
            .replace("sheet1.xml", "Köln 1")
            .replace("sharedStrings.xml", "t"),
      ),
      "no link to its main part": zip(without("_rels/.rels")),
    }),
  )("%s", async (_, content) => {
    expect((await read(content)).cells).toEqual([{ ...IDA, number: "04" }]);
  });
});

describe("a cell", () => {
  test.each([
    ['<r><t>4</t></r><r><rPr><b/></rPr><t xml:space="preserve"> b</t></r>', "4 b"],
    ['<t>東京</t><rPh sb="0" eb="2"><t>トウキョウ</t></rPh><phoneticPr fontId="1"/>', "東京"],
    ["<t>&#134071;&#x7530; &amp;lt; <![CDATA[<&>]]></t>", "𠮷田 &lt; <&>"],
    ["<t>a_x000D_\r\nb_x005F_x0041__xD83D__xDE00_</t>", "a\nb_x0041_😀"],
    ["<t> 007\u00a0</t>", "007"],
    ["<t/>", ""],
  ])("has the same text whether it is shared or inline: %j", async (content, text) => {
    expect(await houseNumber(shared(1), { strings: ["<t/>", content] })).toBe(text);
    expect(await houseNumber(raw('t="inlineStr"', `<is>${content}</is>`))).toBe(text);
  });

  test("keeps its text wherever the chunks of its part end", async () => {
    const text = "é_x000D_\r\n&amp;".repeat(20_000);
    expect((await houseNumber(text)) === "é\n&".repeat(20_000)).toBe(true);
  });

  test.each([
    ["12345678901234567890", 0, "12345678901234567890"],
    ["1.2345678901E+10", 11, "12345678901"],
    ["1.1000000000000001", 0, "1.1"],
    ["0.30000000000000004", 0, "0.3"],
    ["7", "000", "007"],
    ["1234567", "00000\\-0000", "00123-4567"],
    ["12", '0"A"', "12A"],
    ["12", '0" days"', "12 days"],
    ["12.5", 12, "12 1/2"],
    ["12.51", 12, "12.51"],
    ["7.5", "000", "7.5"],
    ["1234", 4, "1234"],
    ["1234", "0,", "1234"],
    ["12", ";;;", "12"],
    ["12", "[Red]0_ ", "12"],
    ["12", 49, "12"],
    ["12", 150, "12"],
    ["12", "Standard", "12"],
  ])("with the number %s in the format %j is %s", async (value, format, text) => {
    expect(await houseNumber(number(value, 1), { formats: [format] })).toBe(text);
  });

  test("gives an id as its number, however that is shown", async () => {
    const One = sheetOf([
      ["id", ...HEADER],
      [number(7, 1), "Ida", "ida@x.org", 4],
    ]);
    expect((await read(workbook({ One }, { formats: ['"C-"0000'] }))).cells).toEqual([{ id: "7", ...IDA }]);
  });

  test.each([
    [raw('t="str"', '<f>"4"&amp;"b"</f><v>4b</v>'), "4b"],
    [raw('t="str"', '<f>""</f><v></v>'), ""],
    [raw("", "<f>1-1</f><v>0</v>"), "0"],
    [raw('t="b"', "<f>1=1</f><v>1</v>"), "TRUE"],
  ])("gives the result of its formula: %#", async (cell, text) => {
    expect(await houseNumber(cell)).toBe(text);
  });

  const UNREADABLE: [string, unknown, Parameters<typeof workbook>[1]?][] = [
    ["the error #N/A", NOT_AVAILABLE],
    ["the error #REF!", raw('t="e"', "<v>#REF!</v>")],
    ["a formula that has not been computed", raw("", "<f>A1</f>")],
    ["a formula that has not been computed", raw("", "<f>A1</f><v/>")],
    ["a formula that has not been computed", raw('t="str"', '<f t="shared" si="0"/>')],
    ["a formula that has not been computed", raw("", "<f>A1</f><v>0</v>"), { after: '<calcPr fullCalcOnLoad="1"/>' }],
    ["a date or a time", new Date(0)],
    ["a date or a time", raw('t="d"', "<v>10:30:00</v>")],
    ["a date or a time", raw('t="d"', "<v>PT36H</v>")],
    ["a date or a time", number(3, 1), { formats: [16], before: '<workbookPr date1904="1"/>' }],
    ...[31, 46, "[$-407]d\\.\\ mmm", "[h]", "YYYY-MM-DD", "dd.mm.yyyy 0#"].map((format): [string, unknown, object] => [
      "a date or a time",
      number(45000, 1),
      { formats: [format] },
    ]),
    ["a value that is damaged", shared(9)],
    ["a value that is damaged", number("0x10")],
  ];

  test.each(UNREADABLE)("that holds %s has its row refused, but only if it is read: %#", async (what, cell, rest) => {
    expect(await houseNumber(cell, rest ?? {})).toContain(`row 2: "House number" in C2 holds ${what};`);
    const One = sheetOf([
      [...HEADER, "Seen"],
      ["Ida", "ida@x.org", 4, cell],
      [null, null, null, cell],
    ]);
    expect((await read(workbook({ One }, rest))).cells).toEqual([IDA]);
  });

  test("with an error in a spare column refuses only the row that needs it", async () => {
    const One = sheetOf([
      ["First Name", "Email", "Secondary Email"],
      ["Ida", "ida@x.org", NOT_AVAILABLE],
      ["Bo", null, NOT_AVAILABLE],
    ]);
    expect((await read(workbook({ One }))).cells).toEqual([
      { first_name: "Ida", email: "ida@x.org" },
      expect.stringContaining('row 3: "Secondary Email" in C3 holds the error #N/A'),
    ]);
  });

  test("in the range of an array formula that was not computed has its row refused", async () => {
    const formula = raw("", '<f t="array" ref="C2:C3">D2:D3</f><v/>');
    const One = sheetOf([HEADER, ["A", "a@x.org", formula], ["B", "b@x.org"], ["Ida", "ida@x.org", 4]]);
    expect((await read(workbook({ One }))).cells).toEqual([
      expect.stringContaining("C2 holds a formula"),
      expect.stringContaining("C3 holds a formula"),
      IDA,
    ]);
  });

  test("that is merged counts for each of its rows, and what it covers does not", async () => {
    const rows = sheetOf([
      [...HEADER, "Street"],
      ["A", "a@x.org", 4, "covered"],
      ["B", "b@x.org", 99],
      [],
      ["C", "c@x.org", null, "Dock"],
    ]);
    const { cells } = await read(workbook({ One: { rows, after: merging("C2:D4") } }));
    expect(cells.map((each) => `${each.number}|${each.street_name}`)).toEqual(["4|", "4|", "|Dock"]);
  });

  test("that is merged may make a header two rows high", async () => {
    const rows = sheetOf([
      ["First Name", "Email", "Where"],
      [null, null, "House number", "City"],
      ["Ida", "ida@x.org", 4, "York"],
    ]);
    const { cells } = await read(workbook({ One: { rows, after: merging("A1:A2", "B1:B2", "C1:D1") } }));
    expect(cells).toEqual([{ ...IDA, city: "York" }]);
  });
});

describe("the sheet that is read", () => {
  test.each(["hidden", "veryHidden"])("is never %s", async (state) => {
    const Old = { rows: OLD_ROWS, state };
    const { cells, notes } = await read(workbook({ Old, New: ROWS }));
    expect([cells, notes[0]]).toEqual([[IDA], 'hidden sheets are not read: "Old"']);
    await expect(read(workbook({ Old, Cover: sheetOf([["Hello"]]) }))).rejects.toThrow('are not read: "Old"');
  });

  test.each(["chartsheet", "dialogsheet"])("may come after a %s", async (kind) => {
    expect((await read(workbook({ Chart: { kind }, People: ROWS }))).cells).toEqual([IDA]);
    await expect(read(workbook({ Chart: { kind } }))).rejects.toThrow("the workbook is empty");
  });

  test("is not one with only a header, if another has rows", async () => {
    const Kunden = sheetOf([
      ["Vorname", "E-Mail"],
      ["Ida", "ida@x.org"],
    ]);
    await expect(read(workbook({ Kunden, Blank: sheetOf([HEADER]) }))).rejects.toThrow("no column for first_name");
    expect((await read(workbook({ Form: sheetOf([["Title"], HEADER]), People: ROWS }))).cells).toEqual([IDA]);
  });

  test("is read to its end, with its hidden rows, which are mentioned", async () => {
    const rows = sheetOf([HEADER, ...Array(3000).fill(["Ida", "ida@x.org", 4])]);
    const { cells, notes } = await read(workbook({ One: rows.replace('<row r="2500"', '$& hidden="1"') }));
    expect(cells).toEqual(Array(3000).fill(IDA));
    expect(notes[0]).toBe("rows that are hidden or filtered out were read too, such as row 2500");
  });
});

describe("a file is refused whole if it is", () => {
  const parts = partsOf({ One: ROWS, Two: OLD_ROWS });
  const withSheet = (xml: string) => zip({ ...parts, [SHEET]: xml });
  const oldOffice = (stream: string) =>
    Buffer.concat([Buffer.from("d0cf11e0a1b11ae1", "hex"), Buffer.from(stream, "utf16le")]);
  const { [SHEET]: sheet, ...others } = parts;
  const { "xl/styles.xml": _styles, ...unstyled } = parts;
  const wide = Array.from({ length: 1300 }, (_, at) => `<row><c r="XFD${at + 3}"><v>1</v></c></row>`).join("");
  const changed = Buffer.from(zip(parts, { stored: true }).toString("latin1").replace("Ida", "Ada"), "latin1");

  test.each([
    ["encrypted", oldOffice("EncryptedPackage"), "without a password"],
    ["an encrypted archive", zip(parts, { flags: 1 }), "without a password"],
    [".xls", oldOffice("Workbook"), "an .xls workbook"],
    [".xlsb", zip({ "_rels/.rels": parts["_rels/.rels"].replace(".xml", ".bin") }), ".xlsb workbook"],
    [".ods", zip({ mimetype: "application/vnd.oasis.opendocument.spreadsheet", "content.xml": "<a/>" }), ".ods"],
    ["a web page", "<html><table><tr><td>first_name", "XML or a web page"],
    ["a text document", zip({ ...parts, "xl/workbook.xml": "<document/>" }), "another kind of document"],
    ["some other archive", zip({ "a.csv": "x" }), "cannot be read as .xlsx"],
    ["cut short", zip(parts).subarray(0, -30), "its end is missing"],
    ["changed by a fault", changed, "checksum is wrong"],
    ["without its first sheet", zip(others), `it has no /${SHEET}`],
    ["without its styles", zip(unstyled), "it has no /xl/styles.xml"],
    ["with a sheet of no bytes", withSheet(""), "it is empty"],
    ["with a sheet that is cut short", withSheet(sheet.replace("</sheetData></worksheet>", "")), `${SHEET}: Unclosed`],
    ["with a part twice", zip({ ...parts, [SHEET.toUpperCase()]: sheet }), "twice"],
    ["with a cell twice", withSheet(sheet.replace('"B2"', '"A2"')), "the cell A2 twice"],
    ["with a cell outside the sheet", withSheet(sheet.replace('"B2"', '"B1048577"')), "1,048,576 rows"],
    ["with entities of its own", withSheet(`<!DOCTYPE a [<!ENTITY b "c">]>${sheet.replace("Ida", "&b;")}`), "entity"],
    ["nested too deeply", withSheet("<a>".repeat(101)), "100 deep"],
    ["too large when unpacked", zip(parts, { size: 257 * 1024 * 1024 }), "256 MiB when unpacked"],
    ["larger than it says", zip(parts, { size: 10 }), "too many bytes"],
    ["too wide", workbook({ One: ROWS + wide }), "20 million cells"],
    [
      "one long text in many cells",
      workbook({ One: '<row><c t="s"><v>0</v></c></row>'.repeat(501) }, { strings: [`<t>${"a".repeat(1e6)}</t>`] }),
      "500 million characters",
    ],
    [
      "of too many sheets",
      workbook(Object.fromEntries(Array.from({ length: 1000 }, (_, at) => [at, ""]))),
      "1,000 parts",
    ],
  ])("%s", async (_, content, message) => {
    await expect(read(content)).rejects.toThrow(message);
  });
});

test("a workbook with any byte changed is read rightly or refused, and never misread", async () => {
  const file = workbook(
    { One: sheetOf([HEADER, [shared(0), "ida@x.org", number(4, 1)]]) },
    { strings: ["<t>Ida</t>"], formats: ["00"] },
  );
  const aFault = fc.tuple(fc.nat(file.length - 1), fc.integer({ min: 1, max: 255 }));
  for (const [at, bits] of fc.sample(aFault, { seed: 5, numRuns: 200 })) {
    const damaged = Buffer.from(file);
    damaged[at] ^= bits;
    const outcome = await read(damaged).catch((error) => error);
    if (outcome instanceof Error) expect(outcome.message, `byte ${at}`).toMatch(/workbook|UTF-8/);
    else
      expect(outcome.cells, `byte ${at}`).toBeOneOf([[{ ...IDA, number: "04" }], [expect.stringContaining("damaged")]]);
  }
});
