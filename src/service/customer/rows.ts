import { fromMillis, toMillis } from "../../core/time.js";
import type { Customer } from "../../shipped-contracts.js";
import type { SqlValue } from "../storage/database.js";
import { foldCase, tidyAddress } from "./rules.js";

export interface CustomerRow {
  id: number;
  first_name: string;
  last_name: string;
  email: string;
  number: string;
  street_name: string;
  suburb: string;
  city: string;
  country: string;
  create_time: number;
  update_time: number;
  etag: string;
}

export const READ_COLUMNS =
  "id, first_name, last_name, email, number, street_name, suburb, city, country, create_time, update_time, etag";
export const WRITE_COLUMNS: string = `${READ_COLUMNS}, full_name_key, last_name_key, email_key`;

export function fromRow(row: CustomerRow): Customer {
  const { number, street_name: streetName, suburb, city, country } = row;
  return {
    id: row.id,
    firstName: row.first_name,
    lastName: row.last_name,
    email: row.email,
    address: tidyAddress({ number, streetName, suburb, city, country }),
    createTime: fromMillis(row.create_time),
    updateTime: fromMillis(row.update_time),
    etag: row.etag,
  };
}

/** The values for WRITE_COLUMNS. */
export function toValues({
  id,
  firstName,
  lastName,
  email,
  address,
  createTime,
  updateTime,
  etag,
}: Customer): SqlValue[] {
  return [
    id,
    firstName,
    lastName,
    email,
    address?.number ?? "",
    address?.streetName ?? "",
    address?.suburb ?? "",
    address?.city ?? "",
    address?.country ?? "",
    createTime ? toMillis(createTime) : 0,
    updateTime ? toMillis(updateTime) : 0,
    etag,
    foldCase(`${firstName} ${lastName}`),
    foldCase(lastName),
    foldCase(email),
  ];
}

/** A generous guess at what customers of this encoded size take on disk, with their keys, indexes and changes. */
export function diskBytesOf(encodedBytes: number, count: number): number {
  return 5 * encodedBytes + 200 * count;
}

export function weigh(row: CustomerRow): number {
  const address = row.number.length + row.street_name.length + row.suburb.length + row.city.length + row.country.length;
  return row.first_name.length + row.last_name.length + row.email.length + address + 40;
}
