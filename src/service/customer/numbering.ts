import { Status } from "../../index.js";
import { ChangeKind, Customer } from "../../shipped-contracts.js";
import { toColumns } from "../storage/bulk.js";
import type { RemoteDraft, SqlValue } from "../storage/database.js";
import { HIGHEST_ID } from "./ids.js";
import { storingAnswers } from "./requests.js";
import { toValues, WRITE_COLUMNS } from "./rows.js";

/** A new customer whose id is still 0, and the request that made it. */
export interface Unnumbered {
  readonly customer: Customer;
  readonly requestId: string;
  readonly fingerprint: string;
}

const COLUMNS = WRITE_COLUMNS.split(", ").slice(1);
const ARRAYS = COLUMNS.map((column) => (column.endsWith("_time") ? "?::bigint[]" : "?::text[]"));
// A Customer's id is its field 1: the tag 08, then seven bits to a byte, lowest first. The other fields follow it.
const ENCODED_ID = `(SELECT decode('08' || string_agg(
    lpad(to_hex(((id >> shift) & 127) + CASE WHEN id >> shift > 127 THEN 128 ELSE 0 END), 2, '0'), '' ORDER BY shift), 'hex')
  FROM generate_series(0, 28, 7) AS shift WHERE id >> shift > 0)`;
const INSERT = `
  WITH taken AS (
    INSERT INTO counters (name, value) VALUES ('${HIGHEST_ID}', ?)
    ON CONFLICT (name) DO UPDATE SET value = counters.value + excluded.value RETURNING value - ? AS base
  ), numbered AS (
    SELECT (base + place)::integer AS id, given.*
    FROM taken, unnest(${ARRAYS}, ?::bytea[], ?::text[], ?::text[])
      WITH ORDINALITY AS given (${COLUMNS}, fields, request_id, fingerprint, place)
  ), whole AS (
    SELECT *, ${ENCODED_ID} || fields AS encoded FROM numbered
  ), stored AS (
    INSERT INTO customers (${WRITE_COLUMNS}) SELECT ${WRITE_COLUMNS} FROM numbered
  ), logged AS (
    INSERT INTO customer_changes (time, kind, customer)
    SELECT create_time, ${ChangeKind.CHANGE_KIND_CREATED}, encoded FROM whole ORDER BY id
  ), answered AS (
    ${storingAnswers(`SELECT request_id, create_time, fingerprint, ${Status.OK}, encoded FROM whole WHERE request_id <> ''`)}
  )
  SELECT base FROM taken`;

/**
 * Has PostgreSQL give out the next ids as it stores the customers, their changes and their answers. A draft that read
 * the counter would be outdated by every create on another replica. Returns what fills in the ids after the commit.
 */
export function storeUnnumbered(remote: RemoteDraft, entries: readonly Unnumbered[]): () => void {
  const rows = entries.map(({ customer, requestId, fingerprint }): SqlValue[] => [
    ...toValues(customer).slice(1),
    Customer.encode(customer).finish(),
    requestId,
    fingerprint,
  ]);
  const result = remote.change<{ base: number }>(INSERT, [rows.length, rows.length, ...toColumns(rows)]);
  return () => {
    const { base } = result()[0] as { base: number };
    for (const [index, { customer }] of entries.entries()) customer.id = base + index + 1;
  };
}
