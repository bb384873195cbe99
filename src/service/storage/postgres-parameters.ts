// Every parameter that a URL may hold, and what becomes of it. One that is not here is refused, as psql refuses it.

interface Parameter {
  /** The environment variable that stands in where the URL is silent. */
  readonly variable?: string;
  /** The values that mean anything. Default: all. */
  readonly valid?: readonly string[] | RegExp;
  /** The values that we do not honour. Each gets a warning. */
  readonly ignored?: RegExp;
  /** The same, where going on might reach another server or be less safe than was asked. */
  readonly refused?: RegExp;
}

/** A parameter's value, from the URL or else the environment. Undefined if it has none, or an empty one. */
export type Setting = (name: keyof typeof PARAMETERS) => string | undefined;

const ANY = /./s;
const NUMBER = /^(\s*[-+]?\d+\s*)?$/;
const TLS_VERSION = /^(TLSv1(\.[123])?)?$/i;
const METHOD = "(password|md5|gss|sspi|scram-sha-256|oauth|none)";
const NEGOTIATED = ["disable", "prefer", "require"];

const PARAMETERS = {
  host: { variable: "PGHOST" },
  hostaddr: { variable: "PGHOSTADDR" },
  port: { variable: "PGPORT" },
  dbname: { variable: "PGDATABASE" },
  user: { variable: "PGUSER" },
  password: { variable: "PGPASSWORD" },
  passfile: { variable: "PGPASSFILE" },
  options: { variable: "PGOPTIONS" },
  application_name: { variable: "PGAPPNAME" },
  fallback_application_name: {},
  connect_timeout: { variable: "PGCONNECT_TIMEOUT", valid: NUMBER, ignored: /^\s*(-|\+?0+\s*$)/ },
  keepalives: { valid: NUMBER },
  keepalives_idle: { valid: NUMBER },
  channel_binding: { variable: "PGCHANNELBINDING", valid: NEGOTIATED },
  require_auth: {
    variable: "PGREQUIREAUTH",
    valid: new RegExp(`^(${METHOD}(,${METHOD})*|!${METHOD}(,!${METHOD})*|)$`),
  },
  sslmode: {
    variable: "PGSSLMODE",
    // The last is node-postgres's.
    valid: ["disable", "allow", "prefer", "require", "verify-ca", "verify-full", "no-verify"],
  },
  requiressl: { variable: "PGREQUIRESSL" },
  sslnegotiation: { variable: "PGSSLNEGOTIATION", valid: ["postgres", "direct"] },
  sslrootcert: { variable: "PGSSLROOTCERT" },
  sslcrl: { variable: "PGSSLCRL" },
  sslcert: { variable: "PGSSLCERT" },
  sslkey: { variable: "PGSSLKEY" },
  sslpassword: { variable: "PGSSLPASSWORD" },
  ssl_min_protocol_version: { variable: "PGSSLMINPROTOCOLVERSION", valid: TLS_VERSION },
  ssl_max_protocol_version: { variable: "PGSSLMAXPROTOCOLVERSION", valid: TLS_VERSION },

  sslcertmode: { variable: "PGSSLCERTMODE", valid: ["disable", "allow", "require"], refused: /^require$/ },
  gssencmode: { variable: "PGGSSENCMODE", valid: NEGOTIATED, refused: /^require$/ },
  sslcrldir: { variable: "PGSSLCRLDIR", refused: ANY },
  requirepeer: { variable: "PGREQUIREPEER", refused: ANY },
  service: { variable: "PGSERVICE", refused: ANY },
  replication: { refused: /^(?!(0|off|false|no)$)./is },
  scram_client_key: { refused: ANY },
  scram_server_key: { refused: ANY },
  oauth_issuer: { refused: ANY },
  oauth_client_id: { refused: ANY },
  oauth_client_secret: { refused: ANY },
  oauth_scope: { refused: ANY },

  target_session_attrs: {
    variable: "PGTARGETSESSIONATTRS",
    valid: ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"],
    ignored: /read-only|standby/,
  },
  load_balance_hosts: { variable: "PGLOADBALANCEHOSTS", valid: ["disable", "random"], ignored: /^random$/ },
  client_encoding: { variable: "PGCLIENTENCODING", ignored: /^(?!(utf-?8|unicode|auto)$)./is },
  keepalives_interval: { ignored: ANY },
  keepalives_count: { ignored: ANY },
  tcp_user_timeout: { ignored: ANY },
  sslsni: { variable: "PGSSLSNI", ignored: /^[^1]/ },
  sslcompression: { variable: "PGSSLCOMPRESSION", ignored: /^1/ },
  sslkeylogfile: { ignored: ANY },
  krbsrvname: { variable: "PGKRBSRVNAME", ignored: ANY },
  gsslib: { variable: "PGGSSLIB", ignored: ANY },
  gssdelegation: { variable: "PGGSSDELEGATION", ignored: /^1/ },
  min_protocol_version: { variable: "PGMINPROTOCOLVERSION", ignored: /^(?!3\.0$)./s },
  max_protocol_version: { variable: "PGMAXPROTOCOLVERSION", ignored: /^(?!3\.0$)./s },

  // These are node-postgres's own.
  ssl: {
    valid: [
      "true",
      "false",
      "1",
      "0",
      "no-verify",
      "disable",
      "allow",
      "prefer",
      "require",
      "verify-ca",
      "verify-full",
    ],
  },
  uselibpqcompat: {},
  statement_timeout: { valid: NUMBER },
  lock_timeout: { valid: NUMBER },
  idle_in_transaction_session_timeout: { valid: NUMBER },
  query_timeout: { valid: NUMBER },
} satisfies Record<string, Parameter>;

export function isParameter(name: string): boolean {
  return Object.hasOwn(PARAMETERS, name);
}

/** Checks a URL's parameters and the variables that complete them. No message holds a value, which may be a secret. */
export function checkParameters(given: ReadonlyMap<string, string>, warn: (message: string) => void): Setting {
  for (const name of given.keys()) {
    if (!isParameter(name))
      throw new Error(`the URL has the unknown parameter ${JSON.stringify(name)}; correct or remove it`);
  }
  const values = new Map<string, string>();
  for (const [name, { variable = "", valid, ignored, refused }] of Object.entries<Parameter>(PARAMETERS)) {
    const value = given.get(name) ?? (process.env[variable] || undefined);
    if (value === undefined) continue;
    const source = given.has(name) ? name : variable;
    if (valid instanceof RegExp) {
      if (!valid.test(value)) throw new Error(`${source} has a value that is not valid`);
    } else if (valid?.includes(value) === false) throw new Error(`${source} must be one of ${valid.join(", ")}`);
    if (refused?.test(value))
      throw new Error(`Wirebeat cannot do what ${source} asks, so it will not connect; remove it`);
    if (ignored?.test(value)) warn(`Wirebeat cannot do what PostgreSQL's ${source} asks, and ignores it`);
    values.set(name, value);
  }
  return (name) => values.get(name) || undefined;
}
