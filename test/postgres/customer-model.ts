// What one server would answer to customer writes, and whether a concurrent history agrees with that.
import { Status } from "wirebeat";
import { ChangeKind } from "wirebeat/contracts";
import type { Call } from "./history.js";

export const { CHANGE_KIND_CREATED: CREATED, CHANGE_KIND_UPDATED: UPDATED, CHANGE_KIND_DELETED: DELETED } = ChangeKind;

export interface Step {
  kind: ChangeKind;
  /** Its request id, and the last name that it gives. */
  name: string;
  id: number;
  email: string;
  etag: string;
}

export type Write = Step & Call;
type Customers = Map<number, any>;
type Change = { kind: ChangeKind; customer: any };

/** What one server with these customers would answer. */
function answerOf(customers: Customers, { kind, id, email, etag }: Step) {
  const stored = customers.get(id);
  const taken = [...customers.values()].some(
    (each) => each !== stored && each.email.toLowerCase() === email.toLowerCase(),
  );
  if (kind === CREATED) return stored || taken ? Status.ALREADY_EXISTS : Status.OK;
  if (!stored) return Status.NOT_FOUND;
  if (etag && etag !== stored.etag) return Status.ABORTED;
  return kind === UPDATED && taken ? Status.ALREADY_EXISTS : Status.OK;
}

/** The customers before each change, and after the last. */
export function statesOf(changes: Change[]) {
  const states: Customers[] = [new Map()];
  for (const { kind, customer } of changes) {
    const state = new Map(states.at(-1));
    if (kind === DELETED) state.delete(customer.id);
    else state.set(customer.id, customer);
    states.push(state);
  }
  return states;
}

/** Every way to take one call from each list, with no call taken twice. */
function* choices(lists: Write[][], chosen: Write[] = []): Generator<Write[]> {
  while (lists[chosen.length]?.length === 1 && !chosen.includes(lists[chosen.length][0])) {
    chosen.push(lists[chosen.length][0]);
  }
  if (chosen.length === lists.length) return yield chosen;
  for (const call of lists[chosen.length]) if (!chosen.includes(call)) yield* choices(lists, [...chosen, call]);
}

/**
 * Says what is wrong with a history, given the changes that a watch saw. Nothing is wrong if each change is the work
 * of one call that succeeded, and every answer was true at some moment between its call's beginning and its end.
 *
 * Neither a delete's reply nor its change says which life of an id it ended, and a delayed reply can outlast a later
 * delete of that id. So every match of deletes to changes is tried, and the history is right if one of them is.
 */
export function faultsOf(history: Write[], changes: Change[]): unknown[] {
  const states = statesOf(changes);
  const succeeded = history.filter(({ code }) => code === Status.OK);
  const possible = changes.map(({ kind, customer }, at) =>
    succeeded
      .filter(
        (call) => call.kind === kind && (kind === DELETED ? call.id === customer.id : call.name === customer.lastName),
      )
      .filter((call) => answerOf(states[at], call) === Status.OK),
  );
  // The calls that are certain rule out most matches, which keeps the search short.
  const certain = possible.map((calls) => (calls.length === 1 ? calls[0] : undefined));
  const isInOrder = (call: Write, at: number) =>
    certain.every((other, place) => !other || (place < at ? other.began < call.ended : call.began < other.ended));
  const authors = possible.map((calls, at) => calls.filter((call) => isInOrder(call, at)));
  const unexplained = changes.filter((_, at) => authors[at].length === 0);
  if (unexplained.length > 0) return unexplained.map((change) => ({ fault: "no call explains a change", ...change }));

  let fewest: unknown[] | undefined;
  for (const placed of choices(authors)) {
    const untrue = history.filter((call) => {
      const from = placed.findLastIndex(({ ended }) => ended < call.began) + 1;
      if (call.code === Status.OK) return placed.indexOf(call) < from;
      const next = placed.findIndex(({ began }) => began > call.ended);
      return !states.slice(from, next < 0 ? undefined : next + 1).some((state) => answerOf(state, call) === call.code);
    });
    if (untrue.length === 0) return [];
    if (untrue.length < (fewest?.length ?? Infinity)) fewest = untrue.map((call) => ({ fault: "untrue", ...call }));
  }
  return fewest ?? [{ fault: "one delete made two changes" }];
}
