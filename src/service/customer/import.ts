import { RpcError, Status } from "../../index.js";
import type {
  Customer,
  ImportCustomersRequest,
  ImportCustomersResponse,
  ImportFailure,
} from "../../shipped-contracts.js";
import { FieldChecks } from "../field-checks.js";
import { type Database, databaseFull } from "../storage/database.js";
import { followedId } from "./ids.js";
import { Ledger } from "./ledger.js";
import { findByEmails } from "./reads.js";
import { diskBytesOf } from "./rows.js";
import { checkNewCustomer, isStoredAs } from "./rules.js";
import { Spool } from "./spool.js";

const MAX_IMPORT_CUSTOMERS = 10_000_000;
const MAX_IMPORT_BYTES = 2 * 1024 ** 3;
const MAX_RUNNING_IMPORTS = 16;
// Together these keep the response under the 4 MiB that clients take by default.
const MAX_LISTED_FAILURES = 10_000;
const MAX_REASON_BYTES = 400;

/** Counts every failure, and lists the first. */
class Failures {
  readonly listed: ImportFailure[] = [];
  count = 0;

  add(index: number, reason: string, identical = false): void {
    if (this.count++ >= MAX_LISTED_FAILURES) return;
    this.listed.push({ index, reason: Buffer.from(reason).toString("utf8", 0, MAX_REASON_BYTES), identical });
  }
}

/** Takes in each stream whole, and only then stores it in one transaction, so a slow sender holds up no writer. */
export class Importer {
  readonly #database: Database;
  #running = 0;

  constructor(database: Database) {
    this.#database = database;
  }

  async run(requests: AsyncIterable<ImportCustomersRequest>, signal: AbortSignal): Promise<ImportCustomersResponse> {
    if (this.#running >= MAX_RUNNING_IMPORTS) {
      throw new RpcError(
        Status.RESOURCE_EXHAUSTED,
        `${MAX_RUNNING_IMPORTS} imports are running; try again when one ends`,
      );
    }
    this.#running++;
    const spool = new Spool();
    try {
      const invalid = new Failures();
      const { highestId, validateOnly, count } = await receive(requests, spool, invalid);
      const duplicate = new Failures();
      const created = await this.#database.diskSpace.admit(diskBytesOf(spool.measure(), count), () =>
        this.#store(spool, highestId, duplicate, signal, validateOnly),
      );
      const failures = [...invalid.listed, ...duplicate.listed].sort((one, other) => one.index - other.index);
      return { created, failures: failures.slice(0, MAX_LISTED_FAILURES), failed: invalid.count + duplicate.count };
    } catch (error) {
      throw (error as NodeJS.ErrnoException).code === "ENOSPC" ? databaseFull(error) : error;
    } finally {
      this.#running--;
      await spool.close();
    }
  }

  #store(spool: Spool, highestId: number, duplicate: Failures, signal: AbortSignal, undo: boolean): Promise<number> {
    return this.#database.write(async (transaction) => {
      let created = 0;
      if (undo) await transaction.run("SAVEPOINT trial");
      for await (const block of spool.blocks()) {
        const customers = block.map(({ customer }) => customer);
        const results = await transaction.draft(async (draft) => {
          const ledger = await Ledger.open(draft, { created: customers, reservedThrough: highestId });
          const outcomes = customers.map((customer) => ledger.clashOf(customer) ?? ledger.create(customer));
          await ledger.save();
          return outcomes;
        });
        const clashes = block.flatMap((entry, position) => {
          const reason = results[position];
          return typeof reason === "string" ? [{ ...entry, reason }] : [];
        });
        const stored = await findByEmails(
          transaction,
          clashes.map(({ customer }) => customer.email),
        );
        for (const { index, customer, reason } of clashes) {
          duplicate.add(index, reason, isStoredAs(customer, stored.get(customer.email)));
        }
        created += block.length - clashes.length;
        signal.throwIfAborted();
      }
      if (undo) await transaction.run("ROLLBACK TO trial");
      return created;
    });
  }
}

/** `highestId` is the highest that the import names, so that rows without one do not take it first. */
async function receive(
  requests: AsyncIterable<ImportCustomersRequest>,
  spool: Spool,
  invalid: Failures,
): Promise<{ highestId: number; validateOnly: boolean; count: number }> {
  let validateOnly = false;
  let highestId = 0;
  let index = 0;
  for await (const { customer, validateOnly: trial } of requests) {
    validateOnly ||= trial;
    if (index >= MAX_IMPORT_CUSTOMERS || spool.bytes > MAX_IMPORT_BYTES) {
      const limit = `${MAX_IMPORT_CUSTOMERS} customers and ${MAX_IMPORT_BYTES} bytes`;
      throw new RpcError(
        Status.RESOURCE_EXHAUSTED,
        `an import holds at most ${limit}; nothing was stored, so split it`,
      );
    }
    const checks = new FieldChecks();
    checkNewCustomer(customer, checks);
    if (checks.violations.length > 0) {
      invalid.add(index, checks.summary);
    } else {
      const valid: Customer = { ...(customer as Customer), etag: "" };
      highestId = followedId(highestId, valid.id);
      await spool.add({ index, customer: valid });
    }
    index++;
  }
  return { highestId, validateOnly, count: index - invalid.count };
}
