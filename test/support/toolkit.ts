import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  type ChannelOptions,
  connect,
  createClient,
  createServer,
  type Implementation,
  RpcError,
  type ServerOptions,
} from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { memoryChannel } from "wirebeat/testing";
import { closedLater, later } from "./cleanup.js";

export type EchoHandlers = Implementation<EchoServiceDefinition>;

export const ENGINE = (process.env.WIREBEAT_ENGINE ?? "socket") as ServerOptions["engine"];
export const CLIENT_ENGINE = (process.env.TEST_CLIENT_ENGINE ?? "socket") as ChannelOptions["engine"];

export function recordingLogger() {
  const lines = [];
  const at = (level) => (fields, message) => void lines.push({ level, message, ...fields });
  return { lines, debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

export function newServer(options: ServerOptions = {}) {
  return closedLater(
    createServer({ engine: ENGINE, logger: recordingLogger(), drainNoticeMs: 0, drainTimeoutMs: 2000, ...options }),
  );
}

export async function serveEcho(handlers: EchoHandlers, options: ServerOptions = {}, at = "127.0.0.1:0") {
  const server = newServer(options).add(EchoServiceDefinition, handlers);
  return { server, address: await server.listen(at) };
}

export function channelTo(targets: Parameters<typeof connect>[0], options?: ChannelOptions) {
  return closedLater(connect(targets, { engine: CLIENT_ENGINE, ...options }));
}

/** The ways to reach a server, which must all behave alike. */
export const LINKS = {
  "in memory": async (server, options?) => closedLater(memoryChannel(server, options)),
  "over a socket": async (server, options?) => channelTo(await server.listen("127.0.0.1:0"), options),
};

export function echoClient(targets: Parameters<typeof connect>[0], options?: ChannelOptions) {
  return createClient(EchoServiceDefinition, channelTo(targets, options));
}

export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), "wb-"));
  later(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export async function collect<Item>(items: AsyncIterable<Item>, most = Infinity) {
  const all: Item[] = [];
  for await (const item of items) if (all.push(item) >= most) break;
  return all;
}

/** The RpcError that a call fails with. */
export async function failure(call: Promise<unknown> | AsyncIterable<unknown>): Promise<RpcError> {
  try {
    await (Symbol.asyncIterator in call ? collect(call) : call);
  } catch (error) {
    if (error instanceof RpcError) return error;
    throw error;
  }
  throw new Error("the call succeeded");
}

export function gate<Value = void>() {
  let open: (value: Value) => void;
  const opened = new Promise<Value>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** Rejects with the signal's reason. */
export function aborted(signal: AbortSignal): Promise<never> {
  return new Promise((_, reject) => {
    signal.throwIfAborted();
    signal.addEventListener("abort", () => reject(signal.reason));
  });
}

/** Waits until a count has stopped growing, and returns it. */
export async function plateau(count: () => number) {
  for (let last = -1; ; await sleep(200)) {
    if (count() === last && last > 0) return last;
    last = count();
  }
}

export function tally(names: string[]) {
  const counts: Record<string, number> = {};
  for (const name of names) counts[name] = (counts[name] ?? 0) + 1;
  return counts;
}

export const range = (length: number) => Array.from({ length }, (_, index) => index);

/** One of a server's gauges. */
export async function gauge(server, name: string) {
  return Number(new RegExp(`^wirebeat_${name} (\\d+)`, "m").exec(await server.metrics.text())[1]);
}
