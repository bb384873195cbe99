import { firstOf, many, one, optional, type Setting, type SettingsOf, toggle } from "../flags/flag-table.js";
import {
  aChoice,
  aCount,
  aDuration,
  aName,
  anAddress,
  anOrigin,
  aSafeUrl,
  aSize,
  aText,
  aWorkerCount,
  orOff,
} from "../flags/values.js";
import { DEFAULT_LIMITS } from "../server/limits.js";

function count(limit: keyof typeof DEFAULT_LIMITS, help: string, least = 1): Setting<number> {
  return one("count", aCount(least), String(DEFAULT_LIMITS[limit]), help);
}

/** What every service takes. */
export const builtInFlags = {
  listen: many("address", anAddress, "127.0.0.1:50051", "where to serve gRPC: host:port or unix:PATH"),
  onePort: toggle("serve REST, Connect, gRPC-Web and probes at --listen too, over HTTP/1.1 and HTTP/2"),
  httpListen: one(
    "address",
    orOff(anAddress),
    "off",
    "the HTTP port: browsers, JSON, the status page, metrics and probes; or off",
  ),
  serverId: optional("id", aName, "this replica's name in logs and traces (default: host name and process id)"),
  engine: one(
    "name",
    aChoice("grpc-js", "socket"),
    "socket",
    "what speaks HTTP/2: socket, which is our own, or grpc-js, which is slower",
  ),
  workers: one("count|auto", aWorkerCount, "1", "how many processes serve; auto is one for each core"),
  drainTimeout: one("duration", aDuration(), "10s", "the longest that a shutdown may take"),
  drainNotice: one("duration", aDuration(0), "50ms", "how long to report NOT_SERVING before refusing new calls"),
  logLevel: one(
    "level",
    aChoice("debug", "info", "warn", "error", "silent"),
    "info",
    "debug (logs every call), info, warn, error or silent",
  ),
  exposeErrors: toggle("send the text of unexpected errors to callers (for development)"),

  tlsCert: firstOf(
    "Security",
    optional("file", aText, "the server's certificate chain in PEM; read again when it changes"),
  ),
  tlsKey: optional("file", aText, "its private key"),
  tlsClientCa: optional("file", aText, "require client certificates from this authority; their OUs are their roles"),
  jwtSecretFile: optional("file", aText, "the secret that signs bearer tokens (HS256)"),
  jwksUrl: optional("url", aSafeUrl, "where the keys that sign bearer tokens are published"),
  jwtIssuer: optional("text", aText, "the tokens' iss claim"),
  jwtAudience: optional("text", aText, "the tokens' aud claim"),
  jwtAudienceClaim: optional(
    "name",
    aText,
    "the claim to find --jwt-audience in, such as Cognito's client_id (default: aud)",
  ),
  jwtRolesClaim: optional("name", aText, "the claim with the roles, by its name or a dotted path (default: roles)"),
  corsOrigin: many(
    "origin",
    anOrigin,
    undefined,
    "a site whose pages may call over HTTP, such as https://app.example.com",
  ),
  httpHost: many("name", aName, undefined, "a host name by which HTTP callers reach this server, besides localhost"),
  audit: toggle("log who made each call, and how it ended"),
  insecure: toggle("allow other machines to connect without TLS or authentication"),

  maxConnections: firstOf("Limits", count("maxConnections", "further connections are closed at once")),
  handshakeTimeout: one("duration", aDuration(), "10s", "for a new connection to finish its opening"),
  idleTimeout: one("duration", aDuration(), "15m", "when to close a connection without calls"),
  maxConnectionAge: one("duration", orOff(aDuration()), "1h", "when to ask a client to reconnect, or off"),
  keepalive: one("duration", orOff(aDuration()), "2m", "when to ping a silent connection that has calls, or off"),
  keepaliveTimeout: one("duration", aDuration(), "20s", "how long that ping may go unanswered"),
  maxStreams: count("maxStreamsPerConnection", "calls at once on one connection"),
  maxMessageSize: one("size", aSize(1), "4MiB", "the largest request message"),
  maxDecodedSize: optional(
    "size",
    aSize(1, 2 ** 50),
    "the memory that one request may decode to (default: 32 times --max-message-size, and at least 128MiB)",
  ),
  maxMetadataSize: one("size", aSize(1024, 60 * 1024), "32KiB", "the largest request metadata"),
  maxBufferedSize: one("size", aSize(2 ** 20, 2 ** 50), "256MiB", "messages in memory; near it, senders are slowed"),
  maxCalls: count("maxCalls", "calls being handled at once"),
  maxQueuedCalls: count("maxQueuedCalls", "calls waiting for one of those places", 0),
  maxBusy: one(
    "duration",
    orOff(aDuration()),
    "1s",
    "how long the event loop may work without a turn before new calls are shed, or off",
  ),
  maxWatches: count("maxWatches", "streams that never end by themselves, such as watches, at once"),
  rateLimit: count("callsPerSecond", "calls a second for each identity or IP address"),
};

export type BuiltInSettings = SettingsOf<typeof builtInFlags> & {
  /** What to name in a message about `listen`, if not its flag. */
  readonly listenSource?: string;
};
