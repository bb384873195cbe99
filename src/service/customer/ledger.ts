import { randomUUID } from "node:crypto";
import { fromMillis, toMillis } from "../../core/time.js";
import { RpcError, Status } from "../../index.js";
import { ChangeKind, Customer } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import { raiseCounter } from "../storage/counters.js";
import { type Draft, readTogether } from "../storage/database.js";
import { followedId, freeHighIds, HIGHEST_ID, MAX_FOLLOWED_ID, noIdsLeft } from "./ids.js";
import { type CustomerRow, fromRow, READ_COLUMNS, toValues, WRITE_COLUMNS } from "./rows.js";
import { applyUpdate, foldCase, tidyAddress } from "./rules.js";

/** What writes can collide on: a customer's id, or an address with its case folded. */
export type Key = number | string;

/** Everything that a ledger may be asked to do. */
interface Scope {
  readonly created: readonly Customer[];
  /** Those to update or delete, each with any address that it may be given. */
  readonly changed?: readonly { id: number; email?: string }[];
  /** For an import, which holds the lock and so chooses its own ids: none up to this one. */
  readonly reservedThrough?: number;
}

const { CHANGE_KIND_CREATED: CREATED, CHANGE_KIND_UPDATED: UPDATED, CHANGE_KIND_DELETED: DELETED } = ChangeKind;

const INSERT = `INSERT INTO customers (${WRITE_COLUMNS}) VALUES (...)`;
const REPLACED = WRITE_COLUMNS.split(", ")
  .slice(1)
  .map((column) => `${column} = excluded.${column}`);
const insertCustomers = new ListStatement(INSERT);
// Both databases take the rows in order, so one may have the address that an earlier one gave up.
const updateCustomers = new ListStatement(`${INSERT} ON CONFLICT (id) DO UPDATE SET ${REPLACED.join(", ")}`);
const deleteCustomers = new ListStatement("DELETE FROM customers WHERE id IN (...)");
const insertChanges = new ListStatement("INSERT INTO customer_changes (time, kind, customer) VALUES (...)");
const byIds = new ListStatement(`SELECT ${READ_COLUMNS} FROM customers WHERE id IN (...)`);
const takenEmails = new ListStatement("SELECT email_key FROM customers WHERE email_key IN (...)");
const COUNTER_ABOVE = "SELECT value FROM counters WHERE name = ? AND value > ?";

/**
 * Reads at once all that some writes depend on, applies them one by one in memory, and saves them together.
 * A write that is refused throws, and changes nothing.
 */
export class Ledger {
  readonly #draft: Draft;
  readonly #customers = new Map<number, Customer>();
  readonly #emails = new Set<string>();
  readonly #changes: { kind: ChangeKind; customer: Customer }[] = [];
  readonly #now = Date.now();
  #highest = 0;
  #highIds: number[] = [];
  /** Whether the database chooses ids. If so, `create` leaves an id of 0, and storing that customer to its caller. */
  #unnumbered = false;

  private constructor(draft: Draft) {
    this.#draft = draft;
  }

  static async open(draft: Draft, scope: Scope): Promise<Ledger> {
    const { created, changed = [], reservedThrough = 0 } = scope;
    const all = [...created, ...changed];
    const ids = new Set(all.map(({ id }) => id).filter((id) => id !== 0));
    const emailKeys = new Set(all.flatMap(({ email }) => (email ? foldCase(email) : [])));
    const choosing = created.some(({ id }) => id === 0);
    // From here on, the next id may be one that a caller has taken without moving the counter.
    const crowded = MAX_FOLLOWED_ID - created.length;
    const named = created.reduce((highest, { id }) => followedId(highest, id), reservedThrough);
    const remote = draft.remote !== undefined && scope.reservedThrough === undefined && named <= crowded;
    const [rows, emails, counter] = await readTogether(
      draft,
      () => byIds.all<CustomerRow>(draft, [...ids]),
      () => takenEmails.all<{ email_key: string }>(draft, [...emailKeys]),
      async () =>
        choosing ? draft.get<{ value: number }>(COUNTER_ABOVE, [HIGHEST_ID, remote ? crowded : 0]) : undefined,
    );
    const ledger = new Ledger(draft);
    for (const row of rows) ledger.#customers.set(row.id, fromRow(row));
    for (const { email_key } of emails) ledger.#emails.add(email_key);
    ledger.#unnumbered = remote && !counter;
    ledger.#highest = Math.max(counter?.value ?? 0, reservedThrough);
    if (choosing && Math.max(ledger.#highest, named) > crowded) {
      ledger.#highIds = await freeHighIds(draft, ledger.#highest, created.length);
    }
    return ledger;
  }

  /** What is known under a key, in a form that another writer's change would alter. */
  versionOf(key: Key): string | boolean | undefined {
    return typeof key === "number" ? this.#customers.get(key)?.etag : this.#emails.has(key);
  }

  /** Why a customer cannot be created, if that is so. */
  clashOf({ id, email }: Customer): string | undefined {
    if (this.#customers.has(id)) return `customer ${id} already exists`;
    return this.#emails.has(foldCase(email)) ? emailTaken(email) : undefined;
  }

  /** For a customer that has no clash. */
  create(given: Customer): Customer {
    const id = given.id || this.#chooseId();
    const now = fromMillis(this.#now);
    const address = tidyAddress(given.address);
    const customer = { ...given, id, address, createTime: now, updateTime: now, etag: newEtag() };
    this.#emails.add(foldCase(customer.email));
    if (id === 0) return customer;
    this.#highest = given.id ? followedId(this.#highest, id) : id;
    this.#customers.set(id, customer);
    this.#changes.push({ kind: CREATED, customer });
    return customer;
  }

  update(update: Customer, paths: readonly string[]): Customer {
    const stored = this.#unchanged(update);
    const changed = applyUpdate(stored, update, paths);
    const [oldKey, newKey] = [foldCase(stored.email), foldCase(changed.email)];
    if (newKey !== oldKey && this.#emails.has(newKey)) {
      throw new RpcError(Status.ALREADY_EXISTS, emailTaken(changed.email));
    }
    const updateTime = fromMillis(Math.max(this.#now, stored.updateTime ? toMillis(stored.updateTime) : 0));
    const customer = { ...changed, address: tidyAddress(changed.address), updateTime, etag: newEtag() };
    this.#emails.delete(oldKey);
    this.#emails.add(newKey);
    this.#customers.set(customer.id, customer);
    this.#changes.push({ kind: UPDATED, customer });
    return customer;
  }

  delete(target: Pick<Customer, "id" | "etag">): Customer {
    const customer = this.#unchanged(target);
    this.#emails.delete(foldCase(customer.email));
    this.#customers.delete(customer.id);
    this.#changes.push({ kind: DELETED, customer });
    return customer;
  }

  async save(): Promise<void> {
    const draft = this.#draft;
    // Neighbours of one kind share a statement, which can change a row only once.
    const runs: { kind: ChangeKind; customers: Map<number, Customer> }[] = [];
    for (const { kind, customer } of this.#changes) {
      const last = runs.at(-1);
      if (last?.kind === kind && !last.customers.has(customer.id)) last.customers.set(customer.id, customer);
      else runs.push({ kind, customers: new Map([[customer.id, customer]]) });
    }
    for (const { kind, customers } of runs) {
      if (kind === DELETED) await deleteCustomers.run(draft, [...customers.keys()]);
      else
        await (kind === CREATED ? insertCustomers : updateCustomers).insert(
          draft,
          Array.from(customers.values(), toValues),
        );
    }
    if (runs.some(({ kind }) => kind === CREATED)) await raiseCounter(draft, HIGHEST_ID, this.#highest);
    await insertChanges.insert(
      draft,
      this.#changes.map(({ kind, customer }) => [this.#now, kind, Customer.encode(customer).finish()]),
    );
  }

  #unchanged({ id, etag }: Pick<Customer, "id" | "etag">): Customer {
    const stored = this.#customers.get(id);
    if (!stored) throw new RpcError(Status.NOT_FOUND, `there is no customer ${id}`);
    if (etag !== "" && etag !== stored.etag) {
      throw new RpcError(Status.ABORTED, `customer ${id} has changed since that etag; read it again and retry`);
    }
    return stored;
  }

  #chooseId(): number {
    if (this.#unnumbered) return 0;
    if (this.#highest < MAX_FOLLOWED_ID) return this.#highest + 1;
    const id = this.#highIds.find((id) => id > this.#highest && !this.#customers.has(id));
    if (id === undefined) throw noIdsLeft();
    return id;
  }
}

function emailTaken(email: string): string {
  return `a customer with the e-mail address ${email} already exists`;
}

function newEtag(): string {
  // A UUID's last twelve digits are all random.
  return randomUUID().slice(-12);
}
