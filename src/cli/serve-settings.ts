import { many, one, optional, type SettingsOf, toggle } from "./flag-table.js";
import { aChoice, aCount, aDuration, anAddress, aText } from "./values.js";

export const serveFlags = {
  listen: many("address", anAddress, "127.0.0.1:50051", "where to serve gRPC: host:port or unix:PATH"),
  database: one("path", aText, "./data/wirebeat.db", "the SQLite file, made if missing"),
  serverId: optional("id", aText, "this replica's name in Echo replies and logs (default: host name and process id)"),
  engine: one("name", aChoice("grpc-js"), "grpc-js", "what speaks HTTP/2"),
  deviceTtl: one("duration", aDuration(), "30s", "how long a device stays online without a beat"),
  maxDevices: one("count", aCount(1), "10000000", "the most devices to track"),
  drainTimeout: one("duration", aDuration(), "10s", "the longest that a shutdown may take"),
  drainNotice: one("duration", aDuration(0), "50ms", "how long to report NOT_SERVING before refusing new calls"),
  logLevel: one(
    "level",
    aChoice("debug", "info", "warn", "error", "silent"),
    "info",
    "debug, info, warn, error or silent",
  ),
  exposeErrors: toggle("send the text of unexpected errors to callers (for development)"),
};

export type ServeSettings = SettingsOf<typeof serveFlags>;
