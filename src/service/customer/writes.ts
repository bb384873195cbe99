import { randomUUID } from "node:crypto";
import { fromMillis, toMillis } from "../../core/time.js";
import { RpcError, Status } from "../../index.js";
import { ChangeKind, Customer } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import { raiseCounter, readCounter } from "../storage/counters.js";
import type { Transaction } from "../storage/database.js";
import { getCustomer } from "./reads.js";
import { toValues, WRITE_COLUMNS } from "./rows.js";
import { applyUpdate, foldCase, tidyAddress } from "./rules.js";

// Writers never overlap, so checking before writing is safe. Nothing here writes before it has made every check.

/** Server-chosen ids go on from here, so a deleted customer's id is not handed out again. */
const HIGHEST_ID = "customers.highest_id";
// A caller's id above this does not move the counter, or one such id would use up all that are left.
const MAX_FOLLOWED_ID = 2 ** 30;
const MAX_ID = 2 ** 31 - 1;

const insertCustomers = new ListStatement(`INSERT INTO customers (${WRITE_COLUMNS}) VALUES (...)`);
const insertChanges = new ListStatement("INSERT INTO customer_changes (time, kind, customer) VALUES (...)");
const takenIds = new ListStatement("SELECT id FROM customers WHERE id IN (...)");
const takenEmails = new ListStatement("SELECT email_key FROM customers WHERE email_key IN (...)");
const UPDATE = `UPDATE customers SET ${WRITE_COLUMNS.split(", ")
  .slice(1)
  .map((column) => `${column} = ?`)
  .join(", ")} WHERE id = ?`;

/** Keeps the server from choosing an id that a caller is about to use. */
export function followedId(highest: number, id: number): number {
  return id <= MAX_FOLLOWED_ID ? Math.max(highest, id) : highest;
}

/** Stores those that clash with no other. For each, returns it as stored, or why it was not. */
export async function createCustomers(
  transaction: Transaction,
  customers: readonly Customer[],
  reservedThrough = 0,
): Promise<(Customer | string)[]> {
  const emailKeys = customers.map(({ email }) => foldCase(email));
  const wantedIds = customers.map(({ id }) => id).filter((id) => id !== 0);
  const ids = new Set((await takenIds.all<{ id: number }>(transaction, wantedIds)).map((row) => row.id));
  const emails = new Set(
    (await takenEmails.all<{ email_key: string }>(transaction, emailKeys)).map((row) => row.email_key),
  );
  const now = fromMillis(Date.now());
  let highest = Math.max(await readCounter(transaction, HIGHEST_ID), reservedThrough);

  const results: (Customer | string)[] = [];
  for (const [index, customer] of customers.entries()) {
    const emailKey = emailKeys[index] as string;
    if (ids.has(customer.id)) {
      results.push(`customer ${customer.id} already exists`);
    } else if (emails.has(emailKey)) {
      results.push(emailTaken(customer.email));
    } else {
      const id = customer.id || (await freeIdAfter(transaction, highest, ids));
      highest = customer.id ? followedId(highest, id) : id;
      ids.add(id);
      emails.add(emailKey);
      results.push({
        ...customer,
        id,
        address: tidyAddress(customer.address),
        createTime: now,
        updateTime: now,
        etag: newEtag(),
      });
    }
  }

  const created = results.filter((result) => typeof result !== "string");
  if (created.length === 0) return results;
  await insertCustomers.insert(transaction, created.map(toValues));
  await raiseCounter(transaction, HIGHEST_ID, highest);
  await logChanges(transaction, ChangeKind.CHANGE_KIND_CREATED, created);
  return results;
}

export async function updateCustomer(
  transaction: Transaction,
  update: Customer,
  paths: readonly string[],
): Promise<Customer> {
  const stored = await getUnchanged(transaction, update.id, update.etag);
  const changed = applyUpdate(stored, update, paths);
  const emailKey = foldCase(changed.email);
  if (emailKey !== foldCase(stored.email) && (await takenEmails.all(transaction, [emailKey])).length > 0) {
    throw new RpcError(Status.ALREADY_EXISTS, emailTaken(changed.email));
  }
  const updateTime = fromMillis(Math.max(Date.now(), stored.updateTime ? toMillis(stored.updateTime) : 0));
  const customer = { ...changed, address: tidyAddress(changed.address), updateTime, etag: newEtag() };
  await transaction.run(UPDATE, [...toValues(customer).slice(1), customer.id]);
  await logChanges(transaction, ChangeKind.CHANGE_KIND_UPDATED, [customer]);
  return customer;
}

export async function deleteCustomer(transaction: Transaction, id: number, etag: string): Promise<Customer> {
  const stored = await getUnchanged(transaction, id, etag);
  await transaction.run("DELETE FROM customers WHERE id = ?", [id]);
  await logChanges(transaction, ChangeKind.CHANGE_KIND_DELETED, [stored]);
  return stored;
}

async function getUnchanged(transaction: Transaction, id: number, etag: string): Promise<Customer> {
  const stored = await getCustomer(transaction, id);
  if (etag !== "" && etag !== stored.etag) {
    throw new RpcError(Status.ABORTED, `customer ${id} has changed since that etag; read it again and retry`);
  }
  return stored;
}

async function freeIdAfter(transaction: Transaction, highest: number, taken: ReadonlySet<number>): Promise<number> {
  for (let id = highest + 1; id <= MAX_ID; id++) {
    if (id <= MAX_FOLLOWED_ID || (!taken.has(id) && (await takenIds.all(transaction, [id])).length === 0)) return id;
  }
  throw new RpcError(Status.RESOURCE_EXHAUSTED, "the server has no ids left to choose from; give the customer one");
}

async function logChanges(transaction: Transaction, kind: ChangeKind, customers: readonly Customer[]): Promise<void> {
  const now = Date.now();
  await insertChanges.insert(
    transaction,
    customers.map((customer) => [now, kind, Customer.encode(customer).finish()]),
  );
}

function emailTaken(email: string): string {
  return `a customer with the e-mail address ${email} already exists`;
}

function newEtag(): string {
  // A UUID's last twelve digits are all random.
  return randomUUID().slice(-12);
}
