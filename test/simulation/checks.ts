import { Status } from "wirebeat";
import { stateOf } from "../../src/server/server.js";
import type { Outcome } from "./caller.js";
import { PORT } from "./cluster.js";
import { isSafe, type Run } from "./service.js";
import type { World } from "./world.js";

// What must hold in every world. Each check complains of what does not.

// Timers count whole milliseconds.
const TIMER_SLACK_MS = 3;
// A server hears of a deadline as a length of time, and so has it later by the request's delay.
const HEARD_WITHIN_MS = 1000;
// A call does not wait for an answer about health that is due only after its deadline.
const SECOND_OPINION_MS = 270;
const REFRESH_MS = 10_000;

const serverOf = (holder) => stateOf(holder.server, "the simulation");

function whole(parts: Outcome["responses"], count: number, bytes: number) {
  return parts.length === count && parts.every((part, at) => part.intact && part.index === at && part.bytes === bytes);
}

/** The authorities that a call may carry, given when the resolver changed its answer. */
function authoritiesFor({ names, naming, fronts, network, excuses, pushes }: World, { startedAt, endedAt }: Outcome) {
  if (naming === "addresses") return fronts.map(({ address }) => address);
  const lookedAgainMs = (pushes ? 0 : REFRESH_MS) + 2 * network.lookupMs + 1000;
  const stale = (until: number) =>
    startedAt > until + lookedAgainMs && !(network.lookupsFailUntil > until - lookedAgainMs && excuses.length > 0);
  return names
    .filter(({ from }, at) => from <= endedAt && !stale(names[at + 1]?.from ?? Infinity))
    .map(({ name }) => `${name}:${PORT}`);
}

function* problemsOf(world: World, outcome: Outcome, runs: Run[]) {
  const { method, code, startedAt, endedAt, timeoutMs, responses } = outcome;
  const own = runs.filter((run) => run.method === method);
  const dueAt = startedAt + timeoutMs;
  const excused = world.excuses.some(({ from, to, covers }) => startedAt <= to && endedAt >= from && covers(outcome));

  if (!isSafe(method) && (own.length > 1 || runs.length - own.length > 1)) yield "an unsafe call ran twice";
  if (!whole(responses, responses.length, outcome.replyBytes)) yield "a response was damaged or out of order";
  if (runs.some(({ requests }) => !whole(requests, requests.length, outcome.requestBytes)))
    yield "a request was damaged or out of order";

  if (code === Status.OK) {
    const expected = { download: outcome.replies, chat: outcome.requests }[method] ?? 1;
    if (responses.length !== expected) yield "a call was OK without all its responses";
    if (!own.some(({ requests }) => requests.length === outcome.requests))
      yield "a call was OK without all its requests";
    if (outcome.failWith) yield "a call was OK though its handler failed";
    const authorities = authoritiesFor(world, outcome);
    if (!world.proxy && !own.some(({ authority }) => authorities.includes(authority)))
      yield "a call was OK at the wrong authority";
  }

  if (endedAt > dueAt + TIMER_SLACK_MS + (outcome.pauseMs ?? 0)) yield "a call outlived its deadline";
  // Behind a proxy or in a nested call, a faulty link can delay the request, and with it the deadline.
  const calm = !excused && outcome.caller.name !== "narrow" && !world.callers.some(({ name }) => name === "burst");
  if (calm && runs.some((run) => run.endedAt > dueAt + HEARD_WITHIN_MS))
    yield "a call outlived its deadline on the server";
  // A server rounds in its caller's favour, but forgives a cancellation that comes within 20 ms of the deadline.
  if (code === Status.DEADLINE_EXCEEDED && endedAt < dueAt - 25) yield "a deadline came early";

  const asked =
    (code === Status.CANCELLED && endedAt >= startedAt + outcome.cancelAfterMs - TIMER_SLACK_MS) ||
    (code === Status.DEADLINE_EXCEEDED && outcome.rushed) ||
    (code === Status.UNAVAILABLE && outcome.rushed && dueAt - endedAt < SECOND_OPINION_MS) ||
    (outcome.failWith > 0 && runs.length > 0 && (code === outcome.failWith || method === "relay"));
  if (code !== Status.OK && !asked && !excused)
    yield outcome.caller.name === "bystander" ? "a bystander's call failed" : "a call failed for no reason";
}

export function checkCalls(world: World) {
  for (const outcome of world.outcomes) {
    const { caller, responses, code, ...rest } = outcome;
    for (const problem of problemsOf(world, outcome, world.runs.get(outcome.id) ?? []))
      world.complain(`${problem}: ${caller.name}, ${Status[code]} ${JSON.stringify(rest)}`);
  }
}

/** Runs after every event. It goes by what handlers really hold as well as by the server's own count. */
export function memoryWatch(world: World) {
  const { maxBufferedBytes } = world.limits;
  const ceiling = Math.max(maxBufferedBytes * 2, 64 * 2 ** 20);
  let complained = false;
  return () => {
    for (const replica of world.replicas) {
      if (complained || !replica.server) continue;
      const held = Math.max(serverOf(replica).budget.held, replica.witness.heldBytes);
      // Each connection's first windows allow about a fortieth of the budget, which nothing can take back.
      const allowed = (world.callers.length * maxBufferedBytes) / 40;
      complained = held > (world.answersInBulk ? ceiling * 1.1 : maxBufferedBytes + allowed);
      if (complained) world.complain(`memory passed its limit: ${held} bytes at ${world.time.now} ms`);
    }
  };
}

/** Once every call has ended, with the connections still open. */
export function checkIdle(world: World) {
  for (const holder of [...world.replicas, ...(world.proxy ? [world.proxy] : [])]) {
    const { budget, dispatch } = serverOf(holder);
    const counts = { bytes: budget.held, calls: dispatch.admission.calls, queued: dispatch.admission.queued };
    if (Object.values(counts).some((count) => count !== 0))
      world.complain(`a count did not return to zero: ${holder.address} has ${JSON.stringify(counts)}`);
  }
}

/** Once the channels have closed, and the servers have had time to notice those that vanished. */
export function checkDeserted(world: World) {
  for (const replica of world.proxy ? [] : world.replicas) {
    const { watches } = serverOf(replica).dispatch.admission;
    if (watches !== 0) world.complain(`a count did not return to zero: ${replica.address} has ${watches} watches`);
  }
}

/** Once everything has closed. */
export function checkClosed({ network, time, complain }: World) {
  if (network.sockets.size > 0) complain(`a count did not return to zero: ${network.sockets.size} sockets are open`);
  if (time.pending.length > 0) complain(`a count did not return to zero: ${time.pending.length} timers are set`);
}
