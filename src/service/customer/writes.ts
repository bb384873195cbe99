import { RpcError, Status } from "../../index.js";
import type { Customer } from "../../shipped-contracts.js";
import { Batcher } from "../storage/batcher.js";
import { type Database, type Draft, readTogether } from "../storage/database.js";
import { admitUnlessRepeat } from "../storage/disk-space.js";
import { WaryClock } from "../storage/wary-clock.js";
import { HotKeys } from "./hot-keys.js";
import { type Key, Ledger } from "./ledger.js";
import { storeUnnumbered, type Unnumbered } from "./numbering.js";
import {
  type Answer,
  checkRepeat,
  findAnswers,
  forgetOldRequests,
  fromAnswer,
  KEEP_MS,
  storeAnswers,
  toAnswer,
} from "./requests.js";
import { foldCase } from "./rules.js";

export type Action =
  | { readonly kind: "create"; readonly customer: Customer }
  | { readonly kind: "update"; readonly customer: Customer; readonly paths: readonly string[] }
  | { readonly kind: "delete"; readonly customer: Pick<Customer, "id" | "etag"> };

export interface Write {
  readonly action: Action;
  /** Both are empty for a request without an id. */
  readonly requestId: string;
  readonly fingerprint: string;
}

/** `fingerprint` is that of the request that was carried out, which for a repeat is an earlier one. */
interface Reply {
  readonly fingerprint: string;
  readonly outcome: Customer | RpcError;
}

/**
 * Creates, updates and deletes customers in batches, once for each request id. A batch is repeated whole if another
 * replica changes any row of it, so writes to rows where that has just happened go in batches of their own.
 */
export class CustomerWriter {
  readonly #database: Database;
  readonly #ordinary = this.#batcher(false);
  readonly #contended = this.#batcher(true);
  readonly #hot = new HotKeys();
  readonly #clock = new WaryClock(KEEP_MS);

  constructor(database: Database) {
    this.#database = database;
  }

  /** Returns whether there may be more to forget. */
  forgetOldRequests(): Promise<boolean> {
    return forgetOldRequests(this.#database, this.#clock.now());
  }

  /** `diskBytes` is about what a create or an update will take. */
  async write(write: Write, diskBytes: number): Promise<Customer> {
    const store = (): Promise<Reply> =>
      (this.#hot.hasAny(() => keysOf(write)) ? this.#contended : this.#ordinary).add(write);
    const isRepeat = async (): Promise<boolean> =>
      (await findAnswers(this.#database, [write.requestId], this.#clock.now())).size > 0;
    const { fingerprint, outcome } = await (write.action.kind === "delete"
      ? store()
      : admitUnlessRepeat(this.#database.diskSpace, diskBytes, isRepeat, store));
    checkRepeat(write.fingerprint, fingerprint);
    if (outcome instanceof RpcError) throw outcome;
    return outcome;
  }

  #batcher(contended: boolean): Batcher<Write, Reply> {
    return new Batcher(async (writes) => {
      let before: Map<Key, unknown> | undefined;
      const onRead = (ledger: Ledger): void => {
        const versions = new Map(
          writes()
            .flatMap(keysOf)
            .map((key) => [key, ledger.versionOf(key)]),
        );
        if (before) for (const [key, version] of versions) if (version !== before.get(key)) this.#hot.add(key);
        before = versions;
      };
      const work = (draft: Draft): Promise<() => Reply[]> =>
        writeAll(draft, writes(), this.#clock.now(), draft.remote && onRead);
      return (await this.#database.draft(work, { contended }))();
    });
  }
}

function keysOf({ action }: Write): Key[] {
  const { id, email } = action.kind === "create" ? action.customer : targetOf(action);
  return [...(id ? [id] : []), ...(email ? [foldCase(email)] : [])];
}

/**
 * The calls of a batch are all under way at once, so any order is a true one. This one lets like writes share a
 * statement, and puts last those whose ids may not be known until the commit.
 */
function turnOf({ action: { kind, customer } }: Write): number {
  return kind === "update" ? 1 : kind === "delete" ? 2 : customer.id === 0 ? 3 : 0;
}

/** Returns what gives the replies after the commit. `onRead` sees the ledger before any write has changed it. */
async function writeAll(
  draft: Draft,
  writes: readonly Write[],
  now: number,
  onRead?: (ledger: Ledger) => void,
): Promise<() => Reply[]> {
  const actions = writes.map(({ action }) => action);
  const [answers, ledger] = await readTogether(
    draft,
    () => findAnswers(draft, [...new Set(writes.flatMap(({ requestId }) => requestId || []))], now),
    () =>
      Ledger.open(draft, {
        created: actions.flatMap(({ kind, customer }) => (kind === "create" ? customer : [])),
        changed: actions.flatMap((action) => (action.kind === "create" ? [] : targetOf(action))),
      }),
  );
  onRead?.(ledger);
  const firsts = new Map<string, Reply>();
  for (const [id, answer] of answers) firsts.set(id, { fingerprint: answer.fingerprint, outcome: fromAnswer(answer) });
  const replies = new Map<Write, Reply>();
  const answered: [string, Answer][] = [];
  const unnumbered: Unnumbered[] = [];

  for (const write of writes.toSorted((one, other) => turnOf(one) - turnOf(other))) {
    const { action, requestId, fingerprint } = write;
    const first = firsts.get(requestId);
    const reply = first ?? { fingerprint, outcome: attempt(ledger, action) };
    replies.set(write, reply);
    if (first) continue;
    const { outcome } = reply;
    if (!(outcome instanceof RpcError) && outcome.id === 0) {
      unnumbered.push({ customer: outcome, requestId, fingerprint });
    } else {
      const answer = requestId && toAnswer(fingerprint, outcome);
      if (!answer) continue;
      answered.push([requestId, answer]);
    }
    if (requestId) firsts.set(requestId, reply);
  }

  await ledger.save();
  await storeAnswers(draft, answered);
  const fillInIds = draft.remote && unnumbered.length > 0 ? storeUnnumbered(draft.remote, unnumbered) : undefined;
  return () => {
    fillInIds?.();
    return writes.map((write) => replies.get(write) as Reply);
  };
}

/** An address that the mask leaves out has not been checked, so it must not reach a query. */
function targetOf(action: Action): { id: number; email?: string } {
  const { id } = action.customer;
  return action.kind === "update" && action.paths.includes("email") ? { id, email: action.customer.email } : { id };
}

function attempt(ledger: Ledger, action: Action): Customer | RpcError {
  try {
    if (action.kind === "update") return ledger.update(action.customer, action.paths);
    if (action.kind === "delete") return ledger.delete(action.customer);
    const clash = ledger.clashOf(action.customer);
    return clash ? new RpcError(Status.ALREADY_EXISTS, clash) : ledger.create(action.customer);
  } catch (error) {
    if (error instanceof RpcError) return error;
    throw error;
  }
}
