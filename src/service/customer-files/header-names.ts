import { COLUMNS, type Column } from "./columns.js";

/** A customer's field, or what becomes one: a name to be split, or a line to be added to the street. */
export type Field = Column | "full_name" | "street_line_2";

export interface Meaning {
  readonly field: Field;
  /** Of the columns that mean one field, the lowest is used. Our own names are 0, and two of those are ambiguous. */
  readonly rank: number;
  /** Which of a row's several addresses it belongs to, the preferred one lowest. */
  readonly address?: number;
}

const OWN_NAMES: Readonly<Record<Column, string>> = {
  id: "customerid",
  first_name: "givenname forename",
  last_name: "surname familyname",
  email: "emailaddress",
  number: "streetnumber housenumber",
  street_name: "street",
  suburb: "",
  city: "town",
  country: "",
};

// What CRMs, shops and mail programs write, the best first.
const PERSON_NAMES = {
  first_name: "fname contactfirstname customerfirstname personfirstname billingfirstname firstnamebilling",
  last_name: "lname contactlastname customerlastname personlastname billinglastname lastnamebilling",
  full_name: "fullname contactname customername personname name displayname",
  email:
    "primaryemail primaryemailaddress email1value email1 emailaddress1 mainemail contactemail customeremail " +
    "useremail personemail personemailwork billingemail emailbilling workemail businessemail homeemail personalemail " +
    "secondaryemail email2address email2value email2 email3address email3value",
};
const ADDRESS_PARTS = {
  number: "streetnumber housenumber",
  street_name: "street streetname streetaddress street1 streetaddress1 addressline1 line1 address1 address12 address",
  street_line_2: "street2 streetaddress2 addressline2 line2 address2 extendedaddress",
  suburb: "suburb",
  city: "city town towncity citytown locality",
  country: "country countryregion countryname countrycode",
};
const ADDRESSES = "default primary mailing address1 billing po home business work shipping address2 other card";

/** A name without its case, spacing and punctuation. */
export function simplify(name: string): string {
  return name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");
}

function gatherMeanings(): Map<string, Meaning> {
  const meanings = new Map<string, Meaning>();
  const learn = (name: string, meaning: Meaning): unknown => meanings.has(name) || meanings.set(name, meaning);
  const each = (table: Record<string, string>): [string, Meaning][] =>
    Object.entries(table).flatMap(([field, names]) =>
      names.split(" ").map((name, index): [string, Meaning] => [name, { field: field as Field, rank: index + 1 }]),
    );
  for (const field of COLUMNS)
    for (const name of [simplify(field), ...OWN_NAMES[field].split(" ")]) if (name) learn(name, { field, rank: 0 });
  for (const field of COLUMNS.slice(4)) learn(simplify(`address ${field}`), { field, rank: 0 });
  for (const [name, meaning] of each(PERSON_NAMES)) learn(name, meaning);
  for (const [name, meaning] of each(ADDRESS_PARTS)) {
    for (const joint of ["", "address"]) {
      learn(joint + name, meaning);
      for (const [address, kind] of ADDRESSES.split(" ").entries()) learn(kind + joint + name, { ...meaning, address });
    }
    // As in "City (Billing)".
    for (const [address, kind] of ADDRESSES.split(" ").entries()) learn(name + kind, { ...meaning, address });
  }
  return meanings;
}

const MEANINGS = gatherMeanings();

export function meaningOf(name: string): Meaning | undefined {
  return MEANINGS.get(simplify(name));
}

/** Whether it names something in our own exports that the server sets. */
export function isServers(name: string): boolean {
  return /^(createtime|updatetime|etag)$/.test(simplify(name));
}
