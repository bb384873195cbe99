import type { Customer } from "../../contracts.js";
import { RpcError, Status } from "../../index.js";
import type { Reader } from "../../storage/database.js";
import { type CustomerRow, fromRow, READ_COLUMNS } from "./rows.js";
import { foldCase } from "./rules.js";

const BY_ID = `SELECT ${READ_COLUMNS} FROM customers WHERE id = ?`;
const IN_ORDER = `SELECT ${READ_COLUMNS} FROM customers WHERE id > ? ORDER BY id LIMIT ?`;

const KEYS = ["full_name_key", "last_name_key", "email_key"];
const matches = (key: string): string => `${key} >= ? AND ${key} < ?`;
const FROM_INDEXES = `SELECT ${READ_COLUMNS} FROM customers WHERE id IN (
    SELECT id FROM (${KEYS.map((key) => `SELECT id FROM customers WHERE ${matches(key)} AND id + 0 > ?`).join(" UNION ")}) AS found
    ORDER BY id LIMIT ?
  ) ORDER BY id`;
const FROM_NEXT_ROWS = `SELECT ${READ_COLUMNS} FROM customers
  WHERE id > ? AND id <= ? AND (${KEYS.map((key) => matches(`${key} || ''`)).join(" OR ")}) ORDER BY id LIMIT ?`;
// How many ids ahead to look for each row of a page before turning to the indexes.
const LOOK_AHEAD = 40;

export async function getCustomer(reader: Reader, id: number): Promise<Customer> {
  const row = await reader.get<CustomerRow>(BY_ID, [id]);
  if (!row) throw new RpcError(Status.NOT_FOUND, `there is no customer ${id}`);
  return fromRow(row);
}

/**
 * A common prefix fills a page from the next few rows, and a rare one has few entries in the indexes. Trying the
 * first and then the second keeps both cheap, and keeps the order by id, which no edit can disturb.
 */
export async function listCustomers(
  reader: Reader,
  after: number,
  limit: number,
  query: string,
): Promise<CustomerRow[]> {
  if (query === "") return reader.all(IN_ORDER, [after, limit]);
  const range = [foldCase(query), `${foldCase(query)}\u{10FFFF}`];
  const horizon = Math.min(after + limit * LOOK_AHEAD, 2 ** 31 - 1);
  const near = await reader.all<CustomerRow>(FROM_NEXT_ROWS, [after, horizon, ...KEYS.flatMap(() => range), limit]);
  if (near.length === limit) return near;
  const far = await reader.all<CustomerRow>(FROM_INDEXES, [
    ...KEYS.flatMap(() => [...range, horizon]),
    limit - near.length,
  ]);
  return [...near, ...far];
}
