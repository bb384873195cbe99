import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { constants, deflateRawSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { parseChoices } from "../../src/service/customer-files/choices.js";
import { checkFile } from "../../src/service/customer-files/file.js";
import { Progress } from "../../src/service/customer-files/progress.js";
import { openSource } from "../../src/service/customer-files/source.js";
import { startTestNode } from "../support/node.js";
import { wirebeat } from "../support/processes.js";
import { collect, tempDir } from "../support/toolkit.js";
import { sheetOf, workbook, zip } from "../support/workbook.js";

async function read(content: string | Buffer, ...columns: string[]) {
  const path = join(tempDir(), "export");
  writeFileSync(path, content);
  const source = await openSource(path, tempDir(), undefined);
  const file = await checkFile(source, new Progress(), { choices: parseChoices(columns) });
  const rows: any[] = await collect(file.rows());
  return { notes: file.notes, cells: rows.map((row) => row.cells ?? `${row.place}: ${row.problem}`) };
}

const IDA = {
  first_name: "Ida",
  last_name: "Berg",
  email: "ida@x.org",
  street_name: "4 Mill Rd, Flat 2",
  city: "York",
  country: "GB",
};

describe("other programs' exports", () => {
  test.each(
    Object.entries({
      Google: `First Name,Middle Name,Last Name,E-mail 1 - Label,E-mail 1 - Value,E-mail 2 - Value,Address 1 - Formatted,Address 1 - Street,Address 1 - City,Address 1 - Country,Address 1 - Extended Address
Ida,,Berg,* Home,ida@x.org ::: old@x.org,work@x.org,"4 Mill Rd\nYork",4 Mill Rd,York,GB,Flat 2`,
      Shopify: `Customer ID,First Name,Last Name,Email,Accepts Email Marketing,Default Address Address1,Default Address Address2,Default Address City,Default Address Country Code,Default Address Zip
'6900000000123,Ida,Berg,ida@x.org,no,4 Mill Rd,Flat 2,York,GB,YO1`,
      Stripe: `id,Description,Email,Name,Created (UTC),Address Line1,Address Line2,Address City,Address Country
cus_Qa81LmZx0,,ida@x.org,Ida Berg,2025-01-02 10:00,4 Mill Rd,Flat 2,York,GB`,
      Outlook: `First Name,Last Name,E-mail Address,E-mail 2 Address,Home Street,Home City,Home Country/Region,Business Street,Business Street 2,Business City,Business Country/Region
Ida,Berg,ida@x.org,,,,US,4 Mill Rd,Flat 2,York,GB`,
      Thunderbird: `First Name,Last Name,Display Name,Primary Email,Home Address,Home Address 2,Home City,Home Country,Work Address,Work City
Ida,Berg,Idy,ida@x.org,4 Mill Rd,Flat 2,York,GB,1 Dock,Hull`,
      Salesforce: `Id,FirstName,LastName,Name,Email,OtherCity,MailingStreet,MailingCity,MailingCountry
0035g00000AbCdEAAZ,Ida,Berg,Ida Berg,ida@x.org,Hull,"4 Mill Rd, Flat 2",York,GB`,
      HubSpot: `Record ID,First Name,Last Name,Email,Street Address,City,Country/Region
51,Ida,Berg,ida@x.org,"4 Mill Rd, Flat 2",York,GB`,
      "WooCommerce's users": `user_email,billing_email,first_name,last_name,billing_first_name,billing_last_name,billing_address_1,billing_address_2,billing_city,billing_country
ida@x.org,bills@x.org,,,Ida,Berg,4 Mill Rd,Flat 2,York,GB`,
      "WooCommerce's orders": `First Name (Billing),Last Name (Billing),Email (Billing),Address 1&2 (Billing),City (Billing),Country Code (Billing)
Ida,Berg,ida@x.org,"4 Mill Rd, Flat 2",York,GB`,
      "a mail program's sparse row": `First Name,Last Name,Display Name,E-mail Address,E-mail 2 Address,Home City,Business Street,Business City,Business Country
,,Ida Berg,,ida@x.org,Paris,"4 Mill Rd, Flat 2",York,GB`,
      "a shop's JSON, with spaces": JSON.stringify({
        id: 6900000000123,
        name: " Ida Berg ",
        email: "ida@x.org\n",
        default_address: { address1: "4 Mill Rd", address2: "Flat 2", city: " York", country: "GB" },
      }),
    }),
  )("%s gives the whole customer", async (_, content) => {
    expect((await read(content)).cells).toEqual([IDA]);
  });

  test("a whole name is split only where that is safe", async () => {
    const { cells } = await read('Name,Email\nAnna Maria Berg,a@x\nCher,b@x\n"Berg, Ida",c@x');
    expect(cells.map((each) => `${each.first_name}|${each.last_name}`)).toEqual([
      "Anna Maria|Berg",
      "Cher|",
      "Berg, Ida|",
    ]);
    expect((await read("Name,Surname,Email\nAnna Maria,Berg,a@x")).cells[0].first_name).toBe("Anna Maria");
  });

  test("a spare name or address is read only where the row has no other, and is reported", async () => {
    const file = "first_name,last_name,Display Name,email,Secondary Email\nIda,,Idy B,ida@x,old@x\n,Berg,Bo B,,bo@x";
    expect(await read(file)).toEqual({
      cells: [
        { first_name: "Ida", last_name: "", email: "ida@x" },
        { first_name: "", last_name: "Berg", email: "bo@x" },
      ],
      notes: ['read only for a row with no other name or e-mail address: "Display Name", "Secondary Email"'],
    });
  });

  test("ids are kept if any could be ours, or if --column asks for them", async () => {
    const ids = async (...given: [string, ...string[]]) => (await read(...given)).cells.map(({ id }) => id);
    expect(await ids("ID,Name,Email\n7,A,a@x\ncus_123456,B,b@x")).toEqual(["7", "cus_123456"]);
    expect(await ids("ID,Name,Email\ncus_123456,B,b@x", "ID=id")).toEqual(["cus_123456"]);
    expect(await ids("ID,Name,Email\ncus_123456,B,b@x\nTotal,1,\n")).toEqual([undefined, undefined]);
  });

  test("--column names columns, overrules a known one, and ignores one", async () => {
    const file = "ID;Vorname;Email;Privat;a=b\n7;Ida;work@x.org;ida@x.org;York";
    expect(await read(file, "vorname=First Name", "Privat=email", "ID=ignore", "a=b=city")).toEqual({
      cells: [{ first_name: "Ida", email: "ida@x.org", city: "York" }],
      notes: [
        'columns: "Vorname" → first_name, "Privat" → email, "a=b" → city',
        'unknown columns were left out: "Email"',
      ],
    });
    await expect(read(file)).rejects.toThrow('--column "Their header=first_name"');
    await expect(read(file, "Vorname=first_name", "Ort=city")).rejects.toThrow('"Ort", but the file has no such');
    await expect(read(file, "Vorname=nickname")).rejects.toThrow("with one of id, first_name");
    await expect(read(file, "Email=email", "Privat=email")).rejects.toThrow("gives email two columns");
  });
});

describe("a file that is not Unicode", () => {
  const named = (bytes) => read(Buffer.from(`first_name,email\n${bytes},a@x.org\n`, "latin1"));

  test.each([
    ["\xce\xeb\xfc\xe3\xe0", "Ольга"],
    ["\xdf\xed", "Ян"],
    ["Micha\xb3", "Michał"],
    ["Dvo\xf8\xe1k", "Dvořák"],
    ["Y\xfdlmaz", "Yılmaz"],
    ["\xcd\xf5\xce\xb0", "--encoding"],
    ["Ren\x8e", "--encoding"],
  ])("stops when it may be in another code page: %#", async (bytes, shown) => {
    await expect(named(bytes)).rejects.toThrow(new RegExp(`^line 2 .*${shown}`));
  });

  test("is read as Windows-1252 when its words are Western", async () => {
    const names = "Conceição Simões Jääskeläinen Søren Müller Straße Éloïse Muñoz Niccolò Forlì Mª Nº 5 à Åsa GARCÍA";
    expect((await named(names)).cells[0].first_name).toBe(names);
  });
});

describe("a workbook", () => {
  const header = ["First Name", "Email", "House number"];

  test("is imported by the command from its first sheet with a header, which says how it was read", async () => {
    const { address, customers } = await startTestNode();
    const input = workbook({
      Notes: sheetOf([["Made in May"]]),
      People: sheetOf([["Our people"], ["Wer", "Email", "House number"], [" Zoë ", "z@x.org", 12], [], ["No", "one"]]),
    });
    const args = ["customers", "import", "-", "--column", "Wer=first_name", "--target", address];
    const { stdout, stderr } = await wirebeat(args, { input });
    expect(stderr.split("\n")).toEqual([
      'only the sheet "People" was read, and not "Notes"',
      "the header is on row 2, and what is above it was skipped",
      'columns: "Wer" → first_name, "Email" → email, "House number" → number',
      expect.stringMatching(/^row 5: email must be/),
      "",
    ]);
    expect(stdout).toBe("1 created, 0 already there, 1 refused\n");
    expect((await customers.listCustomers({})).customers).toMatchObject([
      { firstName: "Zoë", address: { number: "12" } },
    ]);
  });

  test("does not take a sheet with only a header for the one with the rows", async () => {
    const Kunden = sheetOf([
      ["Vorname", "E-Mail"],
      ["Ida", "ida@x.org"],
    ]);
    await expect(read(workbook({ Kunden, Blank: sheetOf([header]) }))).rejects.toThrow("no column for first_name");
  });

  test("has a row refused where the spreadsheet made a date of a value", async () => {
    const { cells } = await read(workbook({ One: sheetOf([header, ["A", "a@x.org", new Date(0)]]) }));
    expect(cells).toEqual([expect.stringContaining('row 2: "House number" holds a date')]);
  });

  test("is refused if it is cut short, is some other archive, or would expand too far", async () => {
    await expect(read(workbook({ One: sheetOf([header]) }).subarray(0, 300))).rejects.toThrow("cannot be read as");
    await expect(read(zip({ "a.csv": "x" }))).rejects.toThrow("cannot be read as .xlsx");
    const corner = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>';
    await expect(read(workbook({ One: corner }))).rejects.toThrow("20 million cells");
    const megabyte = deflateRawSync(Buffer.alloc(1024 * 1024), { finishFlush: constants.Z_SYNC_FLUSH });
    const understated = Buffer.concat([zip({ "a.xml": "small" }).subarray(0, 35), ...Array(257).fill(megabyte)]);
    await expect(read(understated)).rejects.toThrow("256 MiB when unpacked");
  });
});
