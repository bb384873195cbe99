import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { createServer } from "wirebeat";
import { CustomerServiceDefinition } from "wirebeat/contracts";
import { COLUMNS } from "../../src/service/customer-files/columns.js";
import { csvLine } from "../../src/service/customer-files/export.js";
import { checkFile } from "../../src/service/customer-files/file.js";
import { Progress } from "../../src/service/customer-files/progress.js";
import { openSource } from "../../src/service/customer-files/source.js";
import { closedLater } from "../support/cleanup.js";
import { startTestNode } from "../support/node.js";
import { wirebeat } from "../support/processes.js";
import { unusedAddress } from "../support/proxy.js";
import { collect, range, tempDir } from "../support/toolkit.js";

function saved(content: string | Buffer) {
  const path = join(tempDir(), "customers.txt");
  writeFileSync(path, content);
  return path;
}

async function read(content: string | Buffer, encoding?: string) {
  const file = await checkFile(await openSource(saved(content), tempDir(), encoding), new Progress());
  const rows: any[] = await collect(file.rows());
  return { notes: file.notes, rows, cells: rows.map((row) => row.cells ?? row.problem) };
}

const PEOPLE = [
  { first_name: "Zoë", last_name: "O’Neil, Jr; €", email: "zoe@x.org", street_name: 'The "Old"\nMill' },
  { first_name: "Ann", last_name: "", email: "ann@x.org", street_name: "High St" },
];
const CLEAN =
  'first_name,last_name,email,street_name\nZoë,"O’Neil, Jr; €",zoe@x.org,"The ""Old""\nMill"\nAnn,,ann@x.org,High St\n';
const delimited = (mark) => CLEAN.replace(/,(?! )/g, mark);
const utf16 = (text) => Buffer.from(text, "utf16le");

describe("reading a file", () => {
  test.each(
    Object.entries({
      clean: CLEAN,
      "a byte-order mark": `\ufeff${CLEAN}`,
      "UTF-16 with tabs, as Excel saves it": utf16(`\ufeff${delimited("\t")}`),
      "big-endian UTF-16 with no mark": utf16(CLEAN).swap16(),
      "Windows-1252": Buffer.from(CLEAN.replace("’", "\x92").replace("€", "\x80"), "latin1"),
      "semicolons after a sep line": `sep=;\n${delimited(";")}`,
      CRLF: CLEAN.replaceAll("\n", "\r\n"),
      "CR and no last line end": CLEAN.trimEnd().replaceAll("\n", "\r"),
      "spaces after commas": delimited(", "),
      "headers as people write them": CLEAN.replace(/.*/, '"First Name", SURNAME ,E-mail,Address: Street name'),
      "a title, blank rows and a repeated header": `Our "best customers, 2026\n\n${CLEAN.replace("Ann", `,,,\n  \n${CLEAN.split("\n")[0]}\nAnn`)}\n\x1a`,
      "a JSON array": JSON.stringify(PEOPLE, null, 2),
      "JSON Lines in UTF-16": utf16(`\ufeff${PEOPLE.map((each) => JSON.stringify(each)).join("\r\n\r\n")}`),
      "a page of ListCustomers": JSON.stringify({
        customers: PEOPLE.map((each) => ({
          firstName: each.first_name,
          lastName: each.last_name,
          email: each.email,
          address: { streetName: each.street_name },
          etag: "x",
        })),
      }),
    }),
  )("%s gives the same customers", async (_, content) => {
    expect((await read(content)).cells).toEqual(PEOPLE);
  });

  test.each([
    ["", "the file is empty"],
    ["Ann,ann@x.org\n", "no line near line 1 is a header"],
    ["\nWho,Email\nAnn,ann@x.org", "line 2: the header has no column for first_name"],
    ["first name,email,E-Mail\n", 'line 1: the columns "email" and "E-Mail" both mean email'],
    [`${CLEAN}"Bob,,b@x.org,\nCy,,c@x.org,\n`, "line 5: a quotation mark is not closed"],
    [`${CLEAN}"Bob,,b@x.org,\n"Cy",,c@x.org,\n`, "line 5: a quotation mark is not closed"],
    [`${CLEAN}Al 5",,a@x.org,\n"Bob,,b@x.org,\n"Cy",,c@x.org,\n`, "line 6: a quotation mark is not closed"],
    [
      Buffer.concat([Buffer.from(CLEAN), Buffer.from("René,,r@x.org,\n", "latin1")]),
      "line 2 has UTF-8 but line 5 has bytes that are not",
    ],
    [Buffer.from('{"first_name":"Ren\xc3\xa9 \xeb"}', "latin1"), "line 1 has UTF-8 but line 1"],
    [Buffer.from("first_name,email\n\x8dA,a@x.org", "latin1"), "line 2 is not UTF-8 or Windows-1252"],
    ['{"email":"a"}\n{"email":}\n', "line 2: not valid JSON"],
    [`${CLEAN}email,first_name\nz@x.org,Zed\n`, "line 5 is a second header"],
    ["first_name,email,city\nid,email,first_name\n", "line 2 is a second header"],
    ["PK\x03\x04", "a workbook or an archive"],
  ])("what is ambiguous or broken is named, with its line: %#", async (content, text) => {
    await expect(read(content)).rejects.toThrow(text);
  });

  test("the encoding is told from the whole file, wherever its chunks end", async () => {
    const filler = range(5000)
      .map((index) => `A,${index}@x.org\r\n`)
      .join("");
    expect((await read(Buffer.from(`first_name,email\r\n${filler}René,r@x.org`, "latin1"))).rows.at(-1)).toEqual({
      place: "line 5002",
      cells: { first_name: "René", email: "r@x.org" },
    });
    expect((await read(`first_name,email\n${`${"€".repeat(200)},a@x.org\n`.repeat(500)}`)).notes).toEqual([]);
    expect(
      (await read(Buffer.from("first_name,email\n\xa3ukasz,l@x.org", "latin1"), "windows-1250")).cells[0].first_name,
    ).toBe("Łukasz");
  });

  test("a row with too many cells, or cut short, is refused, and a stray quotation mark is text", async () => {
    const { cells } = await read('first_name,email,city\nO"Neil,o@x.org\nSmith, Jr,s@x.org,Bath\nAnn,ann@x.o');
    expect(cells).toEqual([
      { first_name: 'O"Neil', email: "o@x.org" },
      expect.stringContaining("it has 4 cells"),
      expect.stringContaining("cut short"),
    ]);
  });

  test("a comma that shifts cells is noticed even when the last is empty, unless every row ends so", async () => {
    const head = "first_name,email,city,country\n";
    expect((await read(`${head}A,a@x.org,Paris,FR\nB,b@x.org,Washington, DC,\n`)).cells[1]).toContain("it has 5 cells");
    expect((await read(`${head}A,a@x.org,Paris,FR,\nB,b@x.org,Rome,IT,\n`)).cells).toMatchObject([
      { country: "FR" },
      { country: "IT" },
    ]);
  });

  test("any text comes back from an export unchanged, and no cell of it starts a formula", async () => {
    const aText = fc.string({ unit: fc.constantFrom(..."=+-@'\" \t\r\n,;\\a\u00a0\ufeff😀＝"), maxLength: 6 });
    const rows = fc
      .sample(fc.array(aText, { minLength: 8, maxLength: 8 }), { seed: 9, numRuns: 3000 })
      .map((cells) => ["1", ...cells]);
    const text = [COLUMNS, ...rows].map(csvLine).join("");
    expect((await read(text)).cells.map(Object.values)).toEqual(rows);
    const starts = rows.flat().map((cell) => csvLine([cell]).replace(/^"/, ""));
    expect(starts.filter((cell) => /(^|[;\t\r\n])[ "]*[=+\-@]|^\t/.test(cell))).toEqual([]);
  });
});

describe("the command", () => {
  const command = (target) => (args, input?) => wirebeat(["customers", ...args, "--target", target], { input });

  test("a dry run says what an import then does, each refused row is named, and a rerun doubles nothing", async () => {
    const { address, customers } = await startTestNode();
    await customers.createCustomer({ customer: { id: 9, firstName: "Old", email: "taken@x.org" } });
    const file = saved(
      "ID,First Name,E-mail,Phone\n1,Ann,ann@x.org,5\n,,nobody,\n1E+5,Bob,bob@x.org,\n,Cy,TAKEN@x.org,\n,Di,di@x.org,\n,Ed,di@x.org,\n",
    );
    const run = command(address);
    const [dry, first, again] = [
      await run(["import", file, "--dry-run"]),
      await run(["import", file]),
      await run(["import", "-"], readFileSync(file)),
    ];
    expect([dry, first, again].map(({ code, stdout }) => `${code} ${stdout}`)).toEqual([
      "1 2 would be created, 0 already there, 4 refused\n",
      "1 2 created, 0 already there, 4 refused\n",
      "1 0 created, 2 already there, 4 refused\n",
    ]);
    expect(first.stderr.split("\n")).toEqual([
      'unknown columns were left out: "Phone"',
      "line 3: first_name is required; email must be an e-mail address, such as name@example.com",
      expect.stringMatching(/^line 4: id must be a plain whole number/),
      "line 5: a customer with the e-mail address TAKEN@x.org already exists",
      "line 7: a customer with the e-mail address di@x.org already exists",
      "",
    ]);
    expect((await customers.listCustomers({})).customers.map(({ firstName }) => firstName)).toEqual([
      "Ann",
      "Old",
      "Di",
    ]);
  });

  test("a file that is broken near its end imports nothing, and a late row keeps the id that it asks for", async () => {
    const { address, customers } = await startTestNode();
    const start = `id,first_name,email\n${range(10_500)
      .map((index) => `,A,${index}@x.org\n`)
      .join("")}`;
    expect((await command(address)(["import", saved(`${start},"B`)])).stderr).toMatch(
      /line 10502: .*Nothing was imported/,
    );
    expect((await command(address)(["import", saved(`${start}1,Late,late@x.org\n`)])).stdout).toBe(
      "10501 created, 0 already there, 0 refused\n",
    );
    expect((await customers.getCustomerById({ customerId: 1 })).customer.firstName).toBe("Late");
  });

  test("every row is accounted for when a response lists only some of its failures", async () => {
    const { customers } = await startTestNode();
    await customers.importCustomers(range(3).map((n) => ({ customer: { firstName: "A", email: `${n}@x.org` } })));
    const brief = createServer().add(CustomerServiceDefinition, {
      async importCustomers(requests) {
        const response = await customers.importCustomers(requests);
        return { ...response, failures: response.failures.slice(0, 2) };
      },
    });
    const address = await closedLater(brief).listen("127.0.0.1:0");
    const rows = ["A,0", "B,1", "C,3", "A,2", "D,3", "E,4", "F,0", "G,5"];
    const file = saved(`first_name,email\n${rows.map((row) => `${row}@x.org\n`).join("")}`);
    const { stdout, stderr } = await command(address)(["import", file]);
    expect(stdout).toBe("3 created, 2 already there, 3 refused\n");
    expect(stderr.match(/^line \d+/gm)).toEqual(["line 3", "line 6", "line 8"]);
    expect((await customers.listCustomers({})).customers.map(({ firstName }) => firstName).join("")).toBe("AAACEG");
  });

  test.each(["out.csv", "out.jsonl"])("%s imports into another server unchanged", async (name) => {
    const [from, to] = [await startTestNode(), await startTestNode()];
    const customer = {
      id: 5,
      firstName: "=cmd|' /C calc'!A0",
      lastName: " Zoë\r\n",
      email: "+a@x.org",
      address: { number: "007", city: "-" },
    };
    await from.customers.createCustomer({ customer });
    const path = join(tempDir(), name);
    expect((await command(from.address)(["export", path])).code).toBe(0);
    expect(await command(to.address)(["import", path])).toMatchObject({ code: 0, stderr: "" });
    expect((await to.customers.listCustomers({})).customers).toMatchObject([customer]);
    expect((await command(to.address)(["export"])).stdout).toContain("\r\n5,'=cmd");
  });

  test("an export does not replace a database, and a mistyped address is refused", async () => {
    const { address, database } = await startTestNode();
    expect((await command(address)(["export", database])).stderr).toContain("is not a text file");
    const file = saved('first_name,email\nA,"t@y,com"\nB,mailto:r@y.com\nC,y\u200b@y.com\nD,o\'n+x@y.com\n');
    expect((await command(address)(["import", file])).stdout).toBe("1 created, 0 already there, 3 refused\n");
  });

  test("without a server, an export leaves the old file alone, and a dry run still checks the file", async () => {
    const [run, dir] = [command(await unusedAddress()), join(tempDir(), "out")];
    mkdirSync(dir);
    writeFileSync(join(dir, "old.csv"), CLEAN);
    expect((await run(["export", join(dir, "old.csv")])).stderr).toContain("UNAVAILABLE");
    expect([readdirSync(dir), readFileSync(join(dir, "old.csv"), "utf8")]).toEqual([["old.csv"], CLEAN]);
    expect(await run(["import", join(dir, "old.csv"), "--dry-run"])).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("only the file is checked"),
    });
    expect(await run(["import", join(dir, "old.csv")])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("safe to run again"),
    });
  });
});
