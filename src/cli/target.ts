import { type Command, Option } from "commander";
import { repeated } from "../flags/flag-table.js";
import { readTrimmed } from "../flags/secret-file.js";
import { aDuration, parseFlag } from "../flags/values.js";
import { type Channel, type ChannelOptions, connect, type Interceptor, Metadata } from "../index.js";

/** The flags of every command that calls a server. */
export interface TargetFlags {
  header?: string[];
  timeout?: string;
  tls?: boolean;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
  tlsServerName?: string;
  tlsSkipVerify?: boolean;
  authority?: string;
  pathPrefix?: string;
  proxy?: string;
  token?: string;
  tokenFile?: string;
  insecure?: boolean;
}

export const TARGET_HELP = "host:port, unix:PATH, dns:///name:port, http://… or https://…";

/** The flags of a command that calls one of Wirebeat's own services. */
export interface ServiceFlags extends TargetFlags {
  target: string;
}

export function addServiceFlags(command: Command): Command {
  return addTargetFlags(
    command.addOption(new Option("--target <address>", TARGET_HELP).default("127.0.0.1:50051").env("WIREBEAT_TARGET")),
  );
}

export function addTargetFlags(command: Command): Command {
  return command
    .option("-H, --header <name: value>", "metadata to send, in base64 if the name ends in -bin; repeatable", repeated)
    .option("--timeout <duration>", "each call's deadline, such as 5s (default: 30s, and none for a stream)")
    .option("--tls", "use TLS, trusting the public authorities; any --tls-… flag turns it on too")
    .option("--tls-ca <file>", "the authority to trust")
    .option("--tls-cert <file>", "a client certificate, for mutual TLS")
    .option("--tls-key <file>", "its private key")
    .option("--tls-server-name <name>", "the name that the server's certificate must have (default: the target's host)")
    .option("--tls-skip-verify", "take any certificate, which is not secure; for development")
    .option("--authority <name>", "the :authority to send, for proxies that route by it")
    .option("--path-prefix <path>", "goes before every method's path, for an ingress")
    .option("--proxy <url>", "an http:// proxy that takes CONNECT, or env for grpc_proxy, https_proxy and no_proxy")
    .addOption(new Option("--token <token>", "a bearer token").env("WIREBEAT_TOKEN"))
    .option("--token-file <file>", "a file that holds the token")
    .option("--insecure", "send the token to another machine even without TLS");
}

export function timeoutOf(flags: TargetFlags): number | undefined {
  return flags.timeout === undefined ? undefined : parseFlag("--timeout", aDuration(), flags.timeout);
}

/** Runs `work` with a channel to the target, and closes it. */
export async function withChannel<Result>(
  target: string,
  flags: TargetFlags,
  work: (channel: Channel) => Promise<Result>,
  options: ChannelOptions = {},
): Promise<Result> {
  const headers = parseHeaders(flags.header ?? []);
  const addHeaders: Interceptor = (call, next) => {
    for (const [key, value] of headers) call.metadata.append(key, value);
    return next();
  };
  const {
    tlsCa: ca,
    tlsCert: cert,
    tlsKey: key,
    tlsServerName: serverName,
    tlsSkipVerify: insecureSkipVerify,
    tokenFile,
  } = flags;
  const token = tokenFile === undefined ? flags.token : readTrimmed("--token-file", tokenFile).toString();
  // Someone who names a server wants its answer, whatever it says of its health.
  const channel = connect(target, {
    healthService: false,
    tls:
      flags.tls || ca || cert || key || serverName || insecureSkipVerify
        ? { ca, cert, key, serverName, insecureSkipVerify }
        : false,
    authority: flags.authority,
    pathPrefix: flags.pathPrefix,
    proxy: flags.proxy,
    credentials: token ? () => token.trim() : undefined,
    insecureCredentials: flags.insecure,
    timeoutMs: timeoutOf(flags),
    interceptors: [addHeaders],
    ...options,
  });
  try {
    return await work(channel);
  } finally {
    await channel.close();
  }
}

function parseHeaders(texts: readonly string[]): Metadata {
  const headers = new Metadata();
  for (const text of texts) {
    const [, key, value = ""] = /^\s*([^:\s]+)\s*:\s*(.*)$/s.exec(text) ?? [];
    if (key === undefined) throw new Error(`--header takes "name: value", not ${JSON.stringify(text)}`);
    const binary = /-bin$/i.test(key);
    if (binary && !/^[\w+/-]*=*$/.test(value)) throw new Error(`--header ${key} ends in -bin, so it takes base64`);
    headers.append(key, binary ? Buffer.from(value, "base64") : value);
  }
  return headers;
}
