import { join } from "node:path";
import { inject } from "vitest";
import { BadRequest, createClient } from "wirebeat";
import {
  CustomerServiceDefinition,
  EchoServiceDefinition,
  HealthDefinition,
  HeartbeatServiceDefinition,
  QueueServiceDefinition,
} from "wirebeat/contracts";
import { readSettings } from "../../src/flags/flag-table.js";
import { openService } from "../../src/run/open.js";
import { SCHEMAS } from "../../src/service/cli/node.js";
import { planOf } from "../../src/service/cli/serve.js";
import { serveFlags } from "../../src/service/cli/serve-settings.js";
import { openDatabase } from "../../src/service/storage/open.js";
import { Tokens } from "../../src/service/storage/tokens.js";
import { closedLater } from "./cleanup.js";
import { createDatabase } from "./postgres.js";
import { isolated } from "./processes.js";
import { channelTo, ENGINE, failure, recordingLogger, tempDir } from "./toolkit.js";

/** Where a new, empty database can be opened: SQLite, or PostgreSQL in the project that runs one. */
export async function newDatabase() {
  const postgres: string = inject("postgres" as never);
  return postgres ? createDatabase(postgres) : join(tempDir(), "wirebeat.db");
}

export function clientsOf(targets, options?) {
  const channel = channelTo(targets, options);
  return {
    channel,
    echo: createClient(EchoServiceDefinition, channel),
    customers: createClient(CustomerServiceDefinition, channel),
    devices: createClient(HeartbeatServiceDefinition, channel),
    queues: createClient(QueueServiceDefinition, channel),
    health: createClient(HealthDefinition, channel),
  };
}

/** Everything that `wirebeat serve` runs, in this process. `flags` are spelt in camel case. */
export async function startTestNode(flags: Record<string, string | string[]> = {}) {
  const database = (flags.database as string) ?? (await newDatabase());
  const settings = readSettings(serveFlags, { engine: ENGINE, drainNotice: "0s", ...flags }, isolated(database));
  const logger = recordingLogger();
  const { summary, close } = await openService(planOf(settings), settings.serverId ?? "test", logger);
  const node = closedLater({ ...summary, close });
  return { node, database, logger, address: node.addresses[0], ...clientsOf(node.addresses[0]) };
}

export async function serviceContext(location?: string) {
  const database = closedLater(await openDatabase(location ?? (await newDatabase()), SCHEMAS));
  return { database, tokens: await Tokens.load(database), logger: recordingLogger() };
}

/** The fields that a call's BadRequest names. */
export async function badFields(call: Parameters<typeof failure>[0]) {
  const error = await failure(call);
  if (error.code !== 3) throw error;
  return error.findDetail(BadRequest).fieldViolations.map(({ field }) => field);
}

/** Opens a watch, and resolves once the server has begun it. */
export async function watching<Item>(open: (options) => AsyncIterable<Item>) {
  const watch = { items: [] as Item[], error: undefined, header: undefined };
  await new Promise<void>((resolve) => {
    const onHeader = (header) => {
      watch.header = header;
      resolve();
    };
    (async () => {
      for await (const item of open({ onHeader })) watch.items.push(item);
    })().catch((error) => {
      watch.error = error;
      resolve();
    });
  });
  return watch;
}
