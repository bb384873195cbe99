import type { Schema } from "../storage/migrations.js";

/** Times are milliseconds since the epoch. A `_key` column is its text with the case folded. */
export const customerSchema: Schema = {
  name: "customer",
  migrations: [
    ({ serial, bytes, key }) => [
      `CREATE TABLE customers (
         id INTEGER PRIMARY KEY,
         first_name TEXT NOT NULL,
         last_name TEXT NOT NULL,
         email TEXT NOT NULL,
         number TEXT NOT NULL,
         street_name TEXT NOT NULL,
         suburb TEXT NOT NULL,
         city TEXT NOT NULL,
         country TEXT NOT NULL,
         create_time BIGINT NOT NULL,
         update_time BIGINT NOT NULL,
         etag TEXT NOT NULL,
         full_name_key ${key} NOT NULL,
         last_name_key ${key} NOT NULL,
         email_key ${key} NOT NULL
       )`,
      "CREATE UNIQUE INDEX customers_by_email ON customers (email_key)",
      "CREATE INDEX customers_by_full_name ON customers (full_name_key, id)",
      "CREATE INDEX customers_by_last_name ON customers (last_name_key, id)",
      `CREATE TABLE customer_changes (seq ${serial}, time BIGINT NOT NULL, kind INTEGER NOT NULL, customer ${bytes} NOT NULL)`,
      `CREATE TABLE customer_requests (
         request_id ${key} NOT NULL PRIMARY KEY,
         time BIGINT NOT NULL,
         fingerprint TEXT NOT NULL,
         code INTEGER NOT NULL,
         result ${bytes} NOT NULL
       )`,
      "CREATE INDEX customer_requests_by_time ON customer_requests (time)",
    ],
  ],
};
