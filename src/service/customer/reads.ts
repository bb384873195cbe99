import { RpcError, Status } from "../../index.js";
import type { Customer } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import type { Reader } from "../storage/database.js";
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
// With fewer matches than this, the indexes are asked at once.
const RARE = 500;
const COUNT_MATCHES = `SELECT count(*) AS count FROM
  (${KEYS.map((key) => `SELECT 1 FROM customers WHERE ${matches(key)}`).join(" UNION ALL ")} LIMIT ${RARE}) AS found`;
// How many ids ahead to look for each row of a page before turning to the indexes.
const LOOK_AHEAD = 40;

export async function getCustomer(reader: Reader, id: number): Promise<Customer> {
  const row = await reader.get<CustomerRow>(BY_ID, [id]);
  if (!row) throw new RpcError(Status.NOT_FOUND, `there is no customer ${id}`);
  return fromRow(row);
}

const byEmails = new ListStatement(`SELECT ${READ_COLUMNS} FROM customers WHERE email_key IN (...)`);

/** By their addresses as they are stored. */
export async function findByEmails(reader: Reader, emails: readonly string[]): Promise<Map<string, Customer>> {
  return new Map(
    (await byEmails.all<CustomerRow>(reader, emails.map(foldCase))).map((row) => [row.email, fromRow(row)]),
  );
}

/**
 * A common prefix fills a page from the next few rows, and a rare one has few entries in the indexes. Using
 * each where it suits keeps both cheap, and keeps the order by id, which no edit can disturb.
 */
export async function listCustomers(
  reader: Reader,
  after: number,
  limit: number,
  query: string,
): Promise<CustomerRow[]> {
  if (query === "") return reader.all(IN_ORDER, [after, limit]);
  const range = [foldCase(query), `${foldCase(query)}\u{10FFFF}`];
  const ranges = KEYS.flatMap(() => range);
  const rare = ((await reader.get<{ count: number }>(COUNT_MATCHES, ranges))?.count ?? 0) < RARE;
  const horizon = rare ? after : Math.min(after + limit * LOOK_AHEAD, 2 ** 31 - 1);
  const near = rare ? [] : await reader.all<CustomerRow>(FROM_NEXT_ROWS, [after, horizon, ...ranges, limit]);
  if (near.length === limit) return near;
  const far = await reader.all<CustomerRow>(FROM_INDEXES, [
    ...KEYS.flatMap(() => [...range, horizon]),
    limit - near.length,
  ]);
  return [...near, ...far];
}
