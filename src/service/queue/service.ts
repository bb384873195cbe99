import type { Server } from "../../index.js";
import { QueueServiceDefinition, type ReceiveRequest } from "../../shipped-contracts.js";
import { FieldChecks } from "../field-checks.js";
import { QUEUE_ROUTES } from "../rest-routes.js";
import type { RunningService, ServiceContext } from "../service.js";
import { PeriodicTask } from "../storage/periodic-task.js";
import { Pruner } from "../storage/pruner.js";
import { loadSecret } from "../storage/tokens.js";
import { administration } from "./administration.js";
import { checkQueue, checkReceipts } from "./checks.js";
import { Consumers } from "./consumers.js";
import { type PeerLink, Senders } from "./senders.js";
import type { QueueSettings } from "./settings.js";
import { addQueueGauges, queuePanel, readStats } from "./stats.js";
import { sweep } from "./upkeep.js";

export interface QueueNode {
  readonly name: string;
  /** The only addresses that the service ever dials. */
  readonly peers: ReadonlyMap<string, PeerLink>;
  /** Aborts when the server begins to drain, so that long polls return. */
  readonly stopping: AbortSignal;
}

const MAX_TAKEN = 1000;
const DEFAULT_LEASE_MS = 30_000;
// A long poll returns this long before its deadline, so that it comes back empty instead of failing.
const DEADLINE_MARGIN_MS = 200;
// Past these, the oldest ids and audit rows are pruned before their time.
const MAX_REMEMBERED_IDS = 100_000_000;
const MAX_AUDIT_ROWS = 10_000_000;

export async function addQueueService(
  server: Server,
  context: ServiceContext,
  settings: QueueSettings,
  { name, peers, stopping }: QueueNode,
): Promise<RunningService> {
  const { database, logger } = context;
  const origin = Buffer.from(await loadSecret(database, "queue origin")).toString("base64url", 0, 12);
  const consumers = new Consumers(database, settings);
  const senders = new Senders(context, settings, { name, origin }, peers, (queue) => consumers.wake(queue));
  const seen = new Pruner(database, "queue_seen", { maxChanges: MAX_REMEMBERED_IDS, maxAgeMs: settings.dedupMs });
  const audit = new Pruner(database, "queue_audit", { maxChanges: MAX_AUDIT_ROWS, maxAgeMs: settings.auditMs });
  const tasks = [
    new PeriodicTask("expiring messages", 500, logger, () => sweep(database, settings, Date.now())),
    new PeriodicTask("forgetting message ids", 1000, logger, () => seen.prune()),
    new PeriodicTask("pruning the queue's audit", 1000, logger, () => audit.prune()),
  ];
  addQueueGauges(server, database, [...peers.keys()]);

  server.add(
    QueueServiceDefinition,
    {
      send: (request, call) => senders.send(request, call),
      deliver: (request) => senders.deliver(request),

      async receive(request, { signal, deadline }) {
        const checks = new FieldChecks();
        const leaseMs = checkTaking(request, checks);
        const waitMs = checks.duration(request.wait, "wait", 300);
        checks.done();
        const until = Math.min(Date.now() + waitMs, (deadline?.getTime() ?? Infinity) - DEADLINE_MARGIN_MS);
        const wanted = {
          queue: request.queue,
          most: Math.min(request.maxMessages || 1, MAX_TAKEN),
          leaseMs: request.autoAck ? undefined : leaseMs,
        };
        return { messages: await consumers.receive(wanted, signal, () => (stopping.aborted ? 0 : until - Date.now())) };
      },

      async *subscribe(request, call) {
        const checks = new FieldChecks();
        const wanted = {
          queue: request.queue,
          most: Math.min(request.maxUnacked || 100, MAX_TAKEN),
          leaseMs: checkTaking(request, checks),
        };
        checks.done();
        call.endOnDrain();
        call.sendHeader();
        for await (const message of consumers.subscribe(wanted, call.signal)) yield { message };
      },

      ack({ queue, receipts }) {
        const checks = new FieldChecks();
        checkQueue(queue, checks);
        checkReceipts(receipts, checks);
        checks.done();
        return consumers.ack({ queue, receipts });
      },

      nack({ queue, receipts, delay }) {
        const checks = new FieldChecks();
        checkQueue(queue, checks);
        checkReceipts(receipts, checks);
        const delayMs = checks.duration(delay, "delay", 7 * 86_400);
        checks.done();
        return consumers.nack({ queue, receipts }, delayMs);
      },

      getStats: () => readStats(database, [...peers.keys()]),
      ...administration(context, settings, (lane) => senders.wake(lane)),
    },
    { health: () => database.ping(), methods: QUEUE_ROUTES },
  );

  return {
    panels: async () => [queuePanel(await readStats(database, [...peers.keys()]))],
    async close() {
      await Promise.all([senders.close(), ...tasks.map((task) => task.stop())]);
    },
  };
}

/** Returns the lease in milliseconds. */
function checkTaking({ queue, lease }: Pick<ReceiveRequest, "queue" | "lease">, checks: FieldChecks): number {
  checkQueue(queue, checks);
  return checks.duration(lease, "lease", 12 * 3600) || DEFAULT_LEASE_MS;
}
