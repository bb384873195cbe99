import { firstOf, many, one, optional, type SettingsOf, toggle, withFallback } from "../../flags/flag-table.js";
import { aCount, aDuration, anAddress, aPeer, aSize, aText, orOff } from "../../flags/values.js";
import { builtInFlags } from "../../run/built-in-flags.js";

const { listen, onePort, httpListen, ...others } = builtInFlags;

export const serveFlags = {
  listen,
  onePort,
  heartbeatListen: one("address", orOff(anAddress), "127.0.0.1:9096", "where small devices send PUT /, or off"),
  httpListen: withFallback(httpListen, ["127.0.0.1:9464"]),
  database: one(
    "path|url",
    aText,
    "./data/wirebeat.db",
    "a SQLite file, made if missing, or postgres://user@host/name",
  ),
  ...others,

  deviceTtl: firstOf("Devices", one("duration", aDuration(), "30s", "how long a device stays online without a beat")),
  maxDevices: one("count", aCount(1), "10000000", "the most devices to track"),

  peer: firstOf(
    "Queue",
    many("name=target", aPeer, undefined, "a node that messages may be sent to (one name may have several targets)"),
  ),
  peerTls: toggle("use TLS to peers; --tls-cert and --peer-ca turn it on too"),
  peerCa: optional(
    "file",
    aText,
    "the authority of peers' certificates (default: --tls-client-ca, or the public ones)",
  ),
  peerTokenFile: optional(
    "file",
    aText,
    "a token for peers, with the role queue.peer (default: one signed with --jwt-secret-file)",
  ),
  queueMaxDepth: one(
    "count",
    aCount(1),
    "10000000",
    "the most messages in a queue, or waiting for a peer's queue, and the most dead letters",
  ),
  queueMaxSize: one(
    "size",
    aSize(1, 2 ** 50),
    "10GiB",
    "the most bytes in a queue, or waiting for a peer's queue, and in the dead letters",
  ),
  queueMaxAttempts: one("count", aCount(1), "10", "deliveries to consumers before a message becomes a dead letter"),
  queueExpiry: one(
    "duration",
    aDuration(),
    "24h",
    "how long a message waits for its peer before it becomes a dead letter",
  ),
  queueAuditRetention: one("duration", aDuration(), "48h", "how long the queue's audit is kept"),
  queueDedupWindow: optional(
    "duration",
    aDuration(),
    "how long message ids are remembered; more than any sender's --queue-expiry (default: 48h, or twice --queue-expiry)",
  ),
};

export type ServeSettings = SettingsOf<typeof serveFlags>;
