import { rmSync } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describeError, print } from "../../cli/output.js";
import { messageOf } from "../../core/rpc-error.js";
import { type Client, RpcError, Status } from "../../index.js";
import type { Customer, CustomerServiceDefinition, ImportFailure } from "../../shipped-contracts.js";
import { type FileRow, toCustomer } from "./columns.js";
import { type CustomerFile, checkFile, type FileOptions, hasId } from "./file.js";
import { Progress } from "./progress.js";
import type { Rehearsal } from "./rehearsal.js";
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

// Each batch is one transaction. A larger one rewrites the indexes less often, but this is the most failures that a
// response lists, and it already holds up other writers for up to a second.
const BATCH_ROWS = 10_000;

export async function importCustomers(
  customers: Client<CustomerServiceDefinition>,
  path: string,
  options: ImportOptions,
): Promise<void> {
  const progress = new Progress();
  const scratch = await mkdtemp(join(tmpdir(), "wirebeat-import-"));
  process.once("exit", () => rmSync(scratch, { recursive: true, force: true })).once("SIGINT", () => process.exit(130));
  const rehearsal = options.dryRun ? new (await import("./rehearsal.js")).Rehearsal() : undefined;
  try {
    const file = await openSource(path, scratch, options.encoding)
      .then((source) => checkFile(source, progress, options))
      .catch((cause) => Promise.reject(new Error(`${messageOf(cause)}. Nothing was imported`, { cause })));
    for (const text of file.notes) progress.note(text);
    const { created, present, refused } = await store(customers, file, progress, rehearsal, options.timeoutMs);
    progress.clear();
    await print(
      `${created} ${rehearsal ? "would be created" : "created"}, ${present} already there, ${refused} refused`,
    );
    if (refused > 0) process.exitCode = 1;
  } finally {
    progress.clear();
    rehearsal?.close();
  }
}

async function store(
  customers: Client<CustomerServiceDefinition>,
  file: CustomerFile,
  progress: Progress,
  rehearsal: Rehearsal | undefined,
  timeoutMs = 5 * 60_000,
): Promise<{ created: number; present: number; refused: number }> {
  const counts = { created: 0, present: 0, refused: 0 };
  let offline = false;

  async function send(batch: Entry[]): Promise<void> {
    const sent = offline ? [] : batch.filter(({ failure }) => !failure);
    const requests = sent.map(({ customer }) => ({ customer, validateOnly: rehearsal !== undefined }));
    try {
      const { failures } =
        sent.length > 0 ? await customers.importCustomers(requests, { timeoutMs }) : { failures: [] };
      for (const failure of failures) (sent[failure.index] as Entry).failure = failure;
    } catch (cause) {
      offline = rehearsal !== undefined && cause instanceof RpcError && cause.code === Status.UNAVAILABLE;
      if (offline)
        progress.note(`only the file is checked, not clashes with stored customers: ${describeError(cause)}`);
      else
        throw new Error(
          `${describeError(cause)}. Stopped at ${sent[0]?.place}, with ${rehearsal ? 0 : counts.created} created; it is safe to run again`,
          { cause },
        );
    }
    for (const { place, failure } of batch) {
      counts[failure ? (failure.identical ? "present" : "refused") : "created"]++;
      if (failure && !failure.identical)
        progress.note(`${place}: ${failure.reason.replace(/(?<=^|; )customer\.(address\.)?/g, "")}`);
    }
    const done = counts.created + counts.present + counts.refused;
    progress.show(`importing: ${done} of ${file.count} rows (${Math.floor((100 * done) / (file.count || 1))}%)`);
  }

  // The next batch is read while the last is being stored.
  let sending = Promise.resolve();
  let batch: Entry[] = [];
  for await (const row of idsFirst(file)) {
    const customer = "cells" in row ? toCustomer(row.cells) : row.problem;
    const { place } = row;
    batch.push(
      typeof customer === "string"
        ? { place, failure: { reason: customer, identical: false } }
        : { place, customer, failure: rehearsal?.judge(customer, place) },
    );
    if (batch.length < BATCH_ROWS) continue;
    await sending;
    sending = send(batch);
    sending.catch(() => {});
    batch = [];
  }
  await sending;
  await send(batch);
  return counts;
}

/** So that the server does not give a row without an id the one that a later batch asks for. */
async function* idsFirst({ rows, count, withIds }: CustomerFile): AsyncGenerator<FileRow> {
  if (withIds === 0 || withIds === count || count <= BATCH_ROWS) return yield* rows();
  for (const wanted of [true, false]) for await (const row of rows()) if (hasId(row) === wanted) yield row;
}
