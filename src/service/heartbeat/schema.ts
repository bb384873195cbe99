import type { Schema } from "../storage/migrations.js";

/** Times are milliseconds since the epoch, and labels are a JSON object or null. */
export const heartbeatSchema: Schema = {
  name: "heartbeat",
  migrations: [
    ({ serial, key }) => [
      `CREATE TABLE devices (
         device_id ${key} NOT NULL PRIMARY KEY,
         first_seen BIGINT NOT NULL,
         last_seen BIGINT NOT NULL,
         online INTEGER NOT NULL DEFAULT 0,
         labels TEXT
       )`,
      "CREATE INDEX devices_by_last_seen ON devices (online, last_seen)",
      "CREATE INDEX devices_by_state ON devices (online, device_id)",
      `CREATE TABLE device_changes (
         seq ${serial},
         time BIGINT NOT NULL,
         device_id ${key} NOT NULL,
         first_seen BIGINT NOT NULL,
         last_seen BIGINT NOT NULL,
         online INTEGER NOT NULL,
         labels TEXT
       )`,
    ],
  ],
};
