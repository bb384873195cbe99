import { rmSync } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describeError, print } from "../../cli/output.js";
import { messageOf } from "../../core/rpc-error.js";
import { type Client, RpcError, Status } from "../../index.js";
import type { Customer, CustomerServiceDefinition, ImportFailure } from "../../shipped-contracts.js";
import { type FileRow, toCustomer } from "./columns.js";
import type { DryRun } from "./dry-run.js";
import { type CustomerFile, checkFile, type FileOptions, hasId } from "./file.js";
import { Progress } from "./progress.js";
import { openSource } from "./source.js";

export interface ImportOptions extends FileOptions {
  readonly encoding?: string | undefined;
  readonly timeoutMs: number | undefined;
}

interface Entry {
  readonly place: string;
  readonly customer?: Customer;
  failure?: Pick<ImportFailure, "reason" | "identical"> | undefined;
}

// Each batch is one transaction, which rewrites most pages of the indexes and holds up other writers. So that each row
// bears the same share of that, batches grow with the rows that have gone before, up to a size that others can wait for.
const FIRST_BATCH_ROWS = 10_000;
const MAX_BATCH_ROWS = 40_000;
const BATCH_SHARE = 1 / 10;

export async function importCustomers(
  customers: Client<CustomerServiceDefinition>,
  path: string,
  options: ImportOptions,
): Promise<void> {
  const progress = new Progress();
  const scratch = await mkdtemp(join(tmpdir(), "wirebeat-import-"));
  process.once("exit", () => rmSync(scratch, { recursive: true, force: true })).once("SIGINT", () => process.exit(130));
  const dryRun = options.dryRun ? new (await import("./dry-run.js")).DryRun() : undefined;
  try {
    const file = await openSource(path, scratch, options.encoding)
      .then((source) => checkFile(source, progress, options))
      .catch((cause) => Promise.reject(new Error(`${messageOf(cause)}. Nothing was imported`, { cause })));
    for (const text of file.notes) progress.note(text);
    const { created, present, refused } = await store(customers, file, progress, dryRun, options.timeoutMs);
    progress.clear();
    await print(`${created} ${dryRun ? "would be created" : "created"}, ${present} already there, ${refused} refused`);
    if (refused > 0) process.exitCode = 1;
  } finally {
    progress.clear();
    dryRun?.close();
  }
}

async function store(
  customers: Client<CustomerServiceDefinition>,
  file: CustomerFile,
  progress: Progress,
  dryRun: DryRun | undefined,
  timeoutMs = 5 * 60_000,
): Promise<{ created: number; present: number; refused: number }> {
  const counts = { created: 0, present: 0, refused: 0 };
  let offline = false;

  async function send(batch: Entry[]): Promise<void> {
    const sent = offline ? [] : batch.filter(({ failure }) => !failure);
    let created = 0;
    try {
      created = await offer(customers, sent, dryRun !== undefined, timeoutMs);
    } catch (cause) {
      offline = dryRun !== undefined && cause instanceof RpcError && cause.code === Status.UNAVAILABLE;
      if (offline)
        progress.note(`only the file is checked, not clashes with stored customers: ${describeError(cause)}`);
      else
        throw new Error(
          `${describeError(cause)}. Stopped at ${sent[0]?.place}, with ${dryRun ? 0 : counts.created} created; it is safe to run again`,
          { cause },
        );
    }
    if (offline) created = batch.filter(({ failure }) => !failure).length;
    const refused = batch.filter(({ failure }) => failure && !failure.identical);
    for (const { place, failure } of refused)
      progress.note(`${place}: ${failure?.reason.replace(/(?<=^|; )customer\.(address\.)?/g, "")}`);
    counts.created += created;
    counts.refused += refused.length;
    counts.present += batch.length - created - refused.length;
    const done = counts.created + counts.present + counts.refused;
    progress.show(`importing: ${done} of ${file.count} rows (${Math.floor((100 * done) / (file.count || 1))}%)`);
  }

  // The next batch is read while the last is being stored.
  const share = dryRun ? 0 : BATCH_SHARE;
  let sending = Promise.resolve();
  let batch: Entry[] = [];
  for await (const row of idsFirst(file)) {
    const customer = "cells" in row ? toCustomer(row.cells) : row.problem;
    const { place } = row;
    batch.push(
      typeof customer === "string"
        ? { place, failure: { reason: customer, identical: false } }
        : { place, customer, failure: dryRun?.judge(customer, place) },
    );
    if (batch.length < Math.min(Math.max(share * counts.created, FIRST_BATCH_ROWS), MAX_BATCH_ROWS)) continue;
    await sending;
    sending = send(batch);
    sending.catch(() => {});
    batch = [];
  }
  await sending;
  await send(batch);
  return counts;
}

/** Marks the entries that were not stored, and returns how many were. */
async function offer(
  customers: Client<CustomerServiceDefinition>,
  entries: readonly Entry[],
  validateOnly: boolean,
  timeoutMs: number,
): Promise<number> {
  if (entries.length === 0) return 0;
  const requests = entries.map(({ customer }) => ({ customer, validateOnly }));
  const { created, failures, failed } = await customers.importCustomers(requests, { timeoutMs });
  for (const failure of failures) (entries[failure.index] as Entry).failure = failure;
  const last = failures.at(-1);
  if (!last || failed === failures.length) return created;
  // A response lists only the first failures. Offered again, the rest give their reasons, or are now there already.
  return created + (await offer(customers, entries.slice(last.index + 1), validateOnly, timeoutMs));
}

/** So that the server does not give a row without an id the one that a later batch asks for. */
async function* idsFirst({ rows, count, withIds }: CustomerFile): AsyncGenerator<FileRow> {
  if (withIds === 0 || withIds === count || count <= FIRST_BATCH_ROWS) return yield* rows();
  for (const wanted of [true, false]) for await (const row of rows()) if (hasId(row) === wanted) yield row;
}
