-- A database with every schema at version 1. Never edit it: later versions must open it.
PRAGMA application_id = 1464422981;
PRAGMA user_version = 1;
CREATE TABLE schema_versions (name TEXT PRIMARY KEY, version INTEGER NOT NULL);
INSERT INTO schema_versions VALUES ('storage', 1);
INSERT INTO schema_versions VALUES ('customer', 1);
INSERT INTO schema_versions VALUES ('heartbeat', 1);
INSERT INTO schema_versions VALUES ('queue', 1);
CREATE TABLE counters (name TEXT PRIMARY KEY, value BIGINT NOT NULL);
INSERT INTO counters VALUES ('customers.highest_id', 7);
INSERT INTO counters VALUES ('queue.lanes', 1);
INSERT INTO counters VALUES ('queue.dead_letters', 1);
INSERT INTO counters VALUES ('devices.known', 1);
INSERT INTO counters VALUES ('devices.online', 1);
CREATE TABLE secrets (name TEXT PRIMARY KEY, value BLOB NOT NULL);
INSERT INTO secrets VALUES ('queue origin', zeroblob(32));
INSERT INTO secrets VALUES ('tokens', zeroblob(32));
CREATE TABLE customers ( id INTEGER PRIMARY KEY, first_name TEXT NOT NULL, last_name TEXT NOT NULL, email TEXT NOT NULL, number TEXT NOT NULL, street_name TEXT NOT NULL, suburb TEXT NOT NULL, city TEXT NOT NULL, country TEXT NOT NULL, create_time BIGINT NOT NULL, update_time BIGINT NOT NULL, etag TEXT NOT NULL, full_name_key TEXT NOT NULL, last_name_key TEXT NOT NULL, email_key TEXT NOT NULL );
INSERT INTO customers VALUES (7, 'Zoë', 'Lee', 'Zoe@example.com', '', '', '', 'Köln', '', 1797641375734, 1797641375734, '054a518e7acb', 'zoë lee', 'lee', 'zoe@example.com');
CREATE UNIQUE INDEX customers_by_email ON customers (email_key);
CREATE INDEX customers_by_full_name ON customers (full_name_key, id);
CREATE INDEX customers_by_last_name ON customers (last_name_key, id);
CREATE TABLE customer_changes (seq INTEGER PRIMARY KEY AUTOINCREMENT, time BIGINT NOT NULL, kind INTEGER NOT NULL, customer BLOB NOT NULL);
INSERT INTO customer_changes VALUES (1, 1797641375735, 1, X'080712045A6FC3AB1A034C6565220F5A6F65406578616D706C652E636F6D2A0722054BC3B66C6E320C089FA997D9061080E7FFDD023A0C089FA997D9061080E7FFDD02420C303534613531386537616362');
CREATE TABLE customer_requests ( request_id TEXT NOT NULL PRIMARY KEY, time BIGINT NOT NULL, fingerprint TEXT NOT NULL, code INTEGER NOT NULL, result BLOB NOT NULL );
INSERT INTO customer_requests VALUES ('r', 1797641375733, '/PlZUa+b7ZF5kKnPvio3w458wpkTqsyLP7Bc1tk+BRI=', 0, X'080712045A6FC3AB1A034C6565220F5A6F65406578616D706C652E636F6D2A0722054BC3B66C6E320C089FA997D9061080E7FFDD023A0C089FA997D9061080E7FFDD02420C303534613531386537616362');
CREATE INDEX customer_requests_by_time ON customer_requests (time);
CREATE TABLE devices ( device_id TEXT NOT NULL PRIMARY KEY, first_seen BIGINT NOT NULL, last_seen BIGINT NOT NULL, online INTEGER NOT NULL DEFAULT 0, labels TEXT );
INSERT INTO devices VALUES ('pump', 1797641375757, 1797641375757, 1, '{"site":"north"}');
CREATE INDEX devices_by_last_seen ON devices (online, last_seen);
CREATE INDEX devices_by_state ON devices (online, device_id);
CREATE TABLE device_changes ( seq INTEGER PRIMARY KEY AUTOINCREMENT, time BIGINT NOT NULL, device_id TEXT NOT NULL, first_seen BIGINT NOT NULL, last_seen BIGINT NOT NULL, online INTEGER NOT NULL, labels TEXT );
INSERT INTO device_changes VALUES (1, 1797641375846, 'pump', 1797641375757, 1797641375757, 1, '{"site":"north"}');
CREATE TABLE queue_messages ( seq INTEGER PRIMARY KEY AUTOINCREMENT, peer TEXT NOT NULL, queue TEXT NOT NULL, time BIGINT NOT NULL, size INTEGER NOT NULL, attempts INTEGER NOT NULL DEFAULT 0, id TEXT NOT NULL, type TEXT NOT NULL, sender TEXT NOT NULL, sent_at BIGINT NOT NULL, priority INTEGER NOT NULL, place BIGINT NOT NULL, held_until BIGINT NOT NULL DEFAULT 0, lease TEXT NOT NULL DEFAULT '', body BLOB NOT NULL );
INSERT INTO queue_messages VALUES (2, '', 'jobs', 1797641375766, 153, 0, 'waiting', 't', 'first', 1797641375765, 0, 0, 0, '', X'00FF');
CREATE INDEX queue_messages_in_order ON queue_messages (peer, queue, held_until, place, seq);
CREATE TABLE queue_lanes ( peer TEXT NOT NULL, queue TEXT NOT NULL, depth BIGINT NOT NULL, bytes BIGINT NOT NULL, PRIMARY KEY (peer, queue) );
INSERT INTO queue_lanes VALUES ('', 'jobs', 1, 153);
CREATE TABLE queue_dead_letters (seq INTEGER PRIMARY KEY AUTOINCREMENT, peer TEXT NOT NULL, queue TEXT NOT NULL, time BIGINT NOT NULL, size INTEGER NOT NULL, attempts INTEGER NOT NULL DEFAULT 0, id TEXT NOT NULL, type TEXT NOT NULL, sender TEXT NOT NULL, sent_at BIGINT NOT NULL, priority INTEGER NOT NULL, reason TEXT NOT NULL, body BLOB NOT NULL);
INSERT INTO queue_dead_letters VALUES (1, '', 'jobs', 1797641375789, 139, 1, 'dead', '', 'first', 1797641375765, 0, 'not acknowledged after 1 deliveries', X'');
CREATE INDEX queue_dead_letters_by_id ON queue_dead_letters (id);
CREATE INDEX queue_dead_letters_by_queue ON queue_dead_letters (queue, seq);
CREATE TABLE queue_seen (seq INTEGER PRIMARY KEY AUTOINCREMENT, time BIGINT NOT NULL, name TEXT NOT NULL);
INSERT INTO queue_seen VALUES (1, 1797641375766, '
jobs
id dead');
INSERT INTO queue_seen VALUES (2, 1797641375766, '
jobs
id waiting');
CREATE UNIQUE INDEX queue_seen_by_name ON queue_seen (name);
CREATE TABLE queue_audit ( seq INTEGER PRIMARY KEY AUTOINCREMENT, time BIGINT NOT NULL, event INTEGER NOT NULL, peer TEXT NOT NULL, queue TEXT NOT NULL, ids TEXT NOT NULL );
INSERT INTO queue_audit VALUES (1, 1797641375766, 1, '', 'jobs', 'dead
waiting');
INSERT INTO queue_audit VALUES (2, 1797641375789, 5, '', 'jobs', 'dead');
CREATE TABLE queue_links ( peer TEXT NOT NULL PRIMARY KEY, holder TEXT NOT NULL, held_until BIGINT NOT NULL, problem TEXT NOT NULL );
