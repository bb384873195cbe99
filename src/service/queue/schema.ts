import type { Schema } from "../storage/migrations.js";

/**
 * Times are milliseconds since the epoch. A lane is the messages for one `peer` and `queue`; the empty peer is this
 * node. A message is ready while `held_until` is 0, and `place` is minus its priority in this node's lanes, 0 in others.
 */
export const queueSchema: Schema = {
  name: "queue",
  migrations: [
    ({ serial, bytes, key }) => {
      const message = `seq ${serial},
         peer ${key} NOT NULL,
         queue ${key} NOT NULL,
         time BIGINT NOT NULL,
         size INTEGER NOT NULL,
         attempts INTEGER NOT NULL DEFAULT 0,
         id ${key} NOT NULL,
         type TEXT NOT NULL,
         sender TEXT NOT NULL,
         sent_at BIGINT NOT NULL,
         priority INTEGER NOT NULL`;
      return [
        `CREATE TABLE queue_messages (
           ${message},
           place BIGINT NOT NULL,
           held_until BIGINT NOT NULL DEFAULT 0,
           lease TEXT NOT NULL DEFAULT '',
           body ${bytes} NOT NULL
         )`,
        "CREATE INDEX queue_messages_in_order ON queue_messages (peer, queue, held_until, place, seq)",
        `CREATE TABLE queue_lanes (
           peer ${key} NOT NULL,
           queue ${key} NOT NULL,
           depth BIGINT NOT NULL,
           bytes BIGINT NOT NULL,
           PRIMARY KEY (peer, queue)
         )`,
        `CREATE TABLE queue_dead_letters (${message}, reason TEXT NOT NULL, body ${bytes} NOT NULL)`,
        "CREATE INDEX queue_dead_letters_by_id ON queue_dead_letters (id)",
        "CREATE INDEX queue_dead_letters_by_queue ON queue_dead_letters (queue, seq)",
        `CREATE TABLE queue_seen (seq ${serial}, time BIGINT NOT NULL, name ${key} NOT NULL)`,
        "CREATE UNIQUE INDEX queue_seen_by_name ON queue_seen (name)",
        `CREATE TABLE queue_audit (
           seq ${serial},
           time BIGINT NOT NULL,
           event INTEGER NOT NULL,
           peer TEXT NOT NULL,
           queue TEXT NOT NULL,
           ids TEXT NOT NULL
         )`,
        `CREATE TABLE queue_links (
           peer ${key} NOT NULL PRIMARY KEY,
           holder TEXT NOT NULL,
           held_until BIGINT NOT NULL,
           problem TEXT NOT NULL
         )`,
      ];
    },
  ],
};
