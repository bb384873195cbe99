import { createHash } from "node:crypto";
import { RpcError, Status } from "../../index.js";
import { Customer } from "../../shipped-contracts.js";
import { FieldChecks } from "../field-checks.js";
import { ListStatement } from "../storage/bulk.js";
import type { Database, Draft, Reader } from "../storage/database.js";

/** What a request id was answered with. It is stored in its write's own commit, so no crash can part the two. */
export interface Answer {
  fingerprint: string;
  code: Status;
  /** An encoded Customer after OK, and otherwise the status text. */
  result: Uint8Array;
}

export const KEEP_MS: number = 24 * 3_600_000;
/** Refusals that are the request's answer. After any other failure, a repeat is tried afresh. */
const ANSWERS = new Set([Status.NOT_FOUND, Status.ALREADY_EXISTS, Status.ABORTED]);

/** An insert of answers from `source`, which replaces any that have expired. */
export function storingAnswers(source: string): string {
  return `INSERT INTO customer_requests (request_id, time, fingerprint, code, result) ${source}
    ON CONFLICT (request_id) DO UPDATE
    SET time = excluded.time, fingerprint = excluded.fingerprint, code = excluded.code, result = excluded.result`;
}

const insertAnswers = new ListStatement(storingAnswers("VALUES (...)"));
const answersById = new ListStatement(
  "SELECT request_id, fingerprint, code, result FROM customer_requests WHERE time + 0 >= ? AND request_id IN (...)",
);

/** `bytes` is the request, encoded by us so that equal requests have equal bytes. */
export function fingerprintOf(method: string, bytes: Uint8Array): string {
  return createHash("sha256").update(method).update(bytes).digest("base64");
}

export async function findAnswers(
  reader: Reader,
  requestIds: readonly string[],
  now: number,
): Promise<Map<string, Answer>> {
  const rows = await answersById.all<Answer & { request_id: string }>(reader, requestIds, [now - KEEP_MS]);
  return new Map(rows.map((row) => [row.request_id, row]));
}

/** Undefined for a failure that is not to be remembered. */
export function toAnswer(fingerprint: string, outcome: Customer | RpcError): Answer | undefined {
  if (!(outcome instanceof RpcError))
    return { fingerprint, code: Status.OK, result: Customer.encode(outcome).finish() };
  return ANSWERS.has(outcome.code)
    ? { fingerprint, code: outcome.code, result: Buffer.from(outcome.message) }
    : undefined;
}

export function fromAnswer({ code, result }: Answer): Customer | RpcError {
  return code === Status.OK ? Customer.decode(result) : new RpcError(code, Buffer.from(result).toString());
}

export async function storeAnswers(draft: Draft, answers: readonly (readonly [string, Answer])[]): Promise<void> {
  const now = Date.now();
  await insertAnswers.insert(
    draft,
    answers.map(([requestId, { fingerprint, code, result }]) => [requestId, now, fingerprint, code, result]),
  );
}

/** Throws unless a request is the same as the first that had its id. */
export function checkRepeat(fingerprint: string, first: string): void {
  const checks = new FieldChecks();
  checks.require(fingerprint === first, "request_id", "was used for a different request; choose a new one");
  checks.done();
}

/** Deletes some expired request ids. Returns whether there may be more. */
export async function forgetOldRequests(database: Database, now: number): Promise<boolean> {
  const expired = "SELECT request_id FROM customer_requests WHERE time < ?";
  const cutoff = [now - KEEP_MS];
  if (!(await database.get(`${expired} LIMIT 1`, cutoff))) return false;
  const deleted = await database.write((transaction) =>
    transaction.run(`DELETE FROM customer_requests WHERE request_id IN (${expired} LIMIT 2000)`, cutoff),
  );
  return deleted === 2000;
}
