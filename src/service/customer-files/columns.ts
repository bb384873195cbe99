import type { Customer } from "../../shipped-contracts.js";

/** A customer's fields, as an export names its columns. */
export const COLUMNS = [
  "id",
  "first_name",
  "last_name",
  "email",
  "number",
  "street_name",
  "suburb",
  "city",
  "country",
] as const;
export type Column = (typeof COLUMNS)[number];
export type Cells = Partial<Record<Column, string>>;

/** A record of a file: its cells, or what is wrong with it. */
export type FileRow = { readonly place: string } & ({ readonly cells: Cells } | { readonly problem: string });

/** How a file of some format is read. */
export interface Reading {
  /** What the format calls the parts of a row. */
  readonly noun: "columns" | "fields";
  readonly notes: readonly (string | false)[];
  rows(): AsyncIterable<FileRow>;
}

export function toCells({ id, firstName, lastName, email, address }: Customer): string[] {
  const { number = "", streetName = "", suburb = "", city = "", country = "" } = address ?? {};
  return [String(id), firstName, lastName, email, number, streetName, suburb, city, country];
}

/** Returns what is wrong if the id is. The server checks the rest. */
export function toCustomer(cells: Cells): Customer | string {
  const {
    first_name = "",
    last_name = "",
    email = "",
    number = "",
    street_name = "",
    suburb = "",
    city = "",
    country = "",
  } = cells;
  const id = cells.id?.trim() ?? "";
  // Tools that keep a column of numbers with gaps as fractions write 7 as 7.0, but 7.000 may be seven thousand.
  if (!/^(\d+(\.00?)?)?$/.test(id) || Number(id) >= 2 ** 31) {
    return `id must be a plain whole number up to 2147483647, or empty, not ${JSON.stringify(id.slice(0, 40))}; --column can ignore a column`;
  }
  const address = { number, streetName: street_name, suburb, city, country };
  return {
    id: Number(id),
    firstName: first_name,
    lastName: last_name,
    email: email.trim(),
    address,
    createTime: undefined,
    updateTime: undefined,
    etag: "",
  };
}
