import { describe, expect, test } from "vitest";
import { readCustomers as read } from "../support/customer-files.js";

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
