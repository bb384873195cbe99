import { createHash } from "node:crypto";
import { RpcError, Status } from "../../index.js";
import { Customer } from "../../shipped-contracts.js";
import { FieldChecks } from "../field-checks.js";
import type { Database, Transaction } from "../storage/database.js";

export interface WriteRequest {
  readonly method: string;
  readonly requestId: string;
  /** The request, encoded by us so that equal requests have equal bytes. */
  readonly bytes: Uint8Array;
}

interface RequestRow {
  fingerprint: string;
  code: Status;
  /** An encoded Customer after OK, and otherwise the status text. */
  result: Uint8Array;
}

const KEEP_MS = 24 * 3_600_000;
/** Refusals that are the request's answer. After any other failure, a repeat is tried afresh. */
const ANSWERS = new Set([Status.NOT_FOUND, Status.ALREADY_EXISTS, Status.ABORTED]);

/** Runs a write once for each request id. Its result is stored in the same commit, so no crash can part the two. */
export async function writeOnce(
  database: Database,
  { method, requestId, bytes }: WriteRequest,
  work: (transaction: Transaction) => Promise<Customer>,
): Promise<Customer> {
  if (requestId === "") return database.write(work);
  const fingerprint = createHash("sha256").update(method).update(bytes).digest("base64");
  const row = await database.write(async (transaction) => {
    const now = Date.now();
    const first = await transaction.get<RequestRow>(
      "SELECT fingerprint, code, result FROM customer_requests WHERE request_id = ? AND time >= ?",
      [requestId, now - KEEP_MS],
    );
    if (first) return first;
    const { code, result } = await outcomeOf(work(transaction));
    await transaction.run(
      `INSERT INTO customer_requests (request_id, time, fingerprint, code, result) VALUES (?, ?, ?, ?, ?)
       ON CONFLICT (request_id) DO UPDATE
       SET time = excluded.time, fingerprint = excluded.fingerprint, code = excluded.code, result = excluded.result`,
      [requestId, now, fingerprint, code, result],
    );
    return { fingerprint, code, result };
  });
  const checks = new FieldChecks();
  checks.require(row.fingerprint === fingerprint, "request_id", "was used for a different request; choose a new one");
  checks.done();
  if (row.code !== Status.OK) throw new RpcError(row.code, Buffer.from(row.result).toString());
  return Customer.decode(row.result);
}

async function outcomeOf(work: Promise<Customer>): Promise<Omit<RequestRow, "fingerprint">> {
  try {
    return { code: Status.OK, result: Customer.encode(await work).finish() };
  } catch (error) {
    if (!(error instanceof RpcError && ANSWERS.has(error.code))) throw error;
    return { code: error.code, result: Buffer.from(error.message) };
  }
}

/** Deletes some expired request ids. Returns whether there may be more. */
export async function forgetOldRequests(database: Database): Promise<boolean> {
  const expired = "SELECT request_id FROM customer_requests WHERE time < ?";
  const cutoff = [Date.now() - KEEP_MS];
  if (!(await database.get(`${expired} LIMIT 1`, cutoff))) return false;
  const deleted = await database.write((transaction) =>
    transaction.run(`DELETE FROM customer_requests WHERE request_id IN (${expired} LIMIT 2000)`, cutoff),
  );
  return deleted === 2000;
}
