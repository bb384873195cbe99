// Counts the bytes of messages in memory, and says who may take more. docs/toolkit/limits.md states the rule.
//
// Some bytes are counted but cannot be held back, so a connection can pass its share: the message that each running
// handler has just made, and up to two flow-control windows that are already on their way. Eight or more connections
// that trickle can keep a method's pool full. A channel has a budget of its own for unread responses, in which calls are
// lost only to the total, never because a server stalls. What waits in a `memoryChannel` is not counted.

import { clock, type Timer } from "../core/clock.js";
import { IndexedSet } from "../core/indexed-set.js";

const KIB = 1024;
const MIB = 1024 * KIB;
// A pool may hold this part of what the others leave, and however little that is, the second part of the limit.
const POOL_PART = 3 / 4;
const LEAST_POOL_PART = 1 / 64;
// However full a pool is, this many connections may have a message in it, so that one cannot keep the others out.
const LEAST_LANES = 8;
// However full the budget is, a connection may hold this much.
const LEAST_SHARE_BYTES = 64 * KIB;
// However small the budget is, no call is lost to a total below this.
const LEAST_CEILING_BYTES = 64 * MIB;
// Until the promises that it settles have run, whatever was let in is taken to make a message of this size.
const UNSEEN_BYTES = 4 * MIB;
// After letting calls in for this long, the event loop gets a turn.
const SERVING_MS = 10;
// Time is counted in ticks, so that a stall of our own event loop is not blamed on a peer.
const TICK_MS = 1000;
// A caller that holds what others wait for, and makes no progress for this many, loses its call.
const STILL_TICKS = 5;
// Calls whose queue has not moved for this many are refused, if their handlers have not begun.
const REFUSAL_TICKS = 10;
// Fewer bytes than this are not progress, or a trickle could keep its room for good.
const PROGRESS_BYTES = 16 * KIB;

/** A message of up to this size never waits for room. The number of calls bounds such messages. */
export const SMALL_MESSAGE_BYTES: number = 16 * KIB;

/** A call, as the budget sees it. */
export interface Holder {
  /** An `ask` that failed would now succeed. */
  onRoom?(): void;
  /** It has waited long in a queue that does not move. It may give up, or wait on. */
  onStuck?(): void;
  /** While only its peer can free these bytes: a count of bytes that grows as the peer does its part. */
  progress?(hold: Hold): number | undefined;
  /** Ends the call, and frees its bytes. */
  evict?(): void;
}

/** The requests of one method, or its responses. */
export class Pool {
  held = 0;
  /** How many connections hold some of it, and how many calls wait for it. */
  lanes = 0;
  waiting = 0;
}

export class MethodMemory {
  readonly requests: Pool = new Pool();
  readonly responses: Pool;
  /** Of the decoded requests that its handlers have. */
  decodedWeight = 0;
  #answers: MethodMemory | undefined;

  constructor(responses: Pool = new Pool()) {
    this.responses = responses;
  }

  /** For a caller's answers to callbacks. They must not wait behind the requests whose handlers wait for them. */
  get answers(): MethodMemory {
    this.#answers ??= new MethodMemory(this.responses);
    return this.#answers;
  }
}

/** One connection's part of a pool. */
class Lane {
  held = 0;
  /** For how many ticks someone has been waiting, and nobody has been let in. */
  busyTicks = 0;
  stuckTicks = 0;
  /** For a tick after its own calls made way. Those that came with them are likely to stand still too. */
  newestFirst = false;
  readonly waiting: Hold[] = [];
  readonly account: Account;
  readonly pool: Pool;

  constructor(account: Account, pool: Pool) {
    this.account = account;
    this.pool = pool;
  }
}

/** What one connection holds. */
export class Account {
  readonly budget: Budget;
  held = 0;
  #lanes: Map<Pool, Lane> | undefined;

  constructor(budget: Budget) {
    this.budget = budget;
  }

  /** What its peer may send unasked. That shrinks as the budget fills, so there is always some left for others. */
  get share(): number {
    return Math.max((this.budget.limit * POOL_PART - this.budget.held) / 2, LEAST_SHARE_BYTES);
  }

  get crowded(): boolean {
    return this.held > this.share;
  }

  lane(pool: Pool): Lane {
    this.#lanes ??= new Map();
    if (!this.#lanes.has(pool)) this.#lanes.set(pool, new Lane(this, pool));
    return this.#lanes.get(pool) as Lane;
  }

  /** Lets one more message into a pool, if there is room and nobody is ahead. Its taker then says `budget.seen()`. */
  enter(pool: Pool): boolean {
    const lane = pool.held + pool.waiting > 0 ? this.#lanes?.get(pool) : undefined;
    return !lane?.waiting.length && this.budget.enter(pool, lane?.held ?? 0);
  }
}

/** Some bytes of one call. They always count for their connection, and while they are admitted, for their pool too. */
export class Hold {
  readonly account: Account;
  readonly holder: Holder;
  pool: Pool | undefined;
  bytes = 0;
  turn: "none" | "waiting" | "granted" = "none";
  /** Its holder's progress when it last moved, and the tick at which that was seen. */
  mark = 0;
  markedAt = 0;
  setIndex = -1;
  #lane: Lane | undefined;

  constructor(account: Account, holder: Holder, pool?: Pool) {
    this.account = account;
    this.holder = holder;
    this.pool = pool;
  }

  get admitted(): boolean {
    return this.#lane !== undefined;
  }

  set admitted(admitted: boolean) {
    if (admitted === this.admitted || !this.pool) return;
    const { bytes } = this;
    this.set(0);
    this.#lane = admitted ? this.account.lane(this.pool) : undefined;
    this.set(bytes);
  }

  set(bytes: number): void {
    const change = bytes - this.bytes;
    if (change === 0) return;
    this.bytes = bytes;
    this.account.held += change;
    const lane = this.#lane;
    if (lane) {
      lane.pool.lanes += Math.sign(lane.held + change) - Math.sign(lane.held);
      lane.pool.held += change;
      lane.held += change;
    }
    this.account.budget.count(this, change);
  }

  /** As `Account.enter`, but on failure it waits for `onRoom`. Its own bytes must not be admitted meanwhile. */
  ask(): boolean {
    const { account, pool, turn } = this;
    if (turn === "waiting") return false;
    this.turn = "none";
    if (turn === "granted" || !pool || account.enter(pool)) return true;
    account.budget.wait(this, account.lane(pool));
    return false;
  }

  /** It no longer waits, and its bytes are no longer admitted. */
  leave(): void {
    if (this.turn === "waiting") this.account.budget.stopWaiting(this, this.account.lane(this.pool as Pool));
    this.turn = "none";
    this.admitted = false;
  }

  release(): void {
    this.set(0);
    this.leave();
  }
}

export class Budget {
  readonly limit: number;
  held = 0;
  readonly #holds = new IndexedSet<Hold>();
  /** The lanes in which someone waits. */
  readonly #busy = new Set<Lane>();
  #serveAt: "tick" | "turn" | undefined;
  /** When the first calls were let in during this turn of the event loop. */
  #servingSince: number | undefined;
  #unseen = 0;
  /** The most that was counted in one step, which stands for the largest message. A hold may have many. */
  #largest = 0;
  #tick = 0;
  #timer: Timer | undefined;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Whether calls are about to be let in, before the event loop moves on. */
  get serving(): boolean {
    return this.#serveAt === "tick";
  }

  open(): Account {
    return new Account(this);
  }

  /** Whether so little is held that memory may be set aside for bytes that have not come. */
  canSpare(bytes: number): boolean {
    return this.held + bytes <= this.limit / 8;
  }

  /** The message that was last let in has been counted. */
  seen(): void {
    if (this.#unseen > 0) this.#unseen -= UNSEEN_BYTES;
  }

  /** Follows bytes that could not be slowed. Past the ceiling, the connections that hold most lose calls. */
  enforce(): void {
    // One call's request and response always fit, however large they are.
    const ceiling = Math.max(this.limit * 2, LEAST_CEILING_BYTES) + this.#largest * 2;
    if (this.held <= ceiling) return;
    for (const { holder, account } of this.#heaviestFirst()) {
      if (this.held <= ceiling - this.limit / 8) return;
      if (account.held > LEAST_SHARE_BYTES) holder.evict?.();
    }
  }

  count(hold: Hold, change: number): void {
    this.held += change;
    if (hold.bytes === 0) {
      this.#holds.delete(hold);
    } else if (hold.setIndex < 0) {
      this.#holds.add(hold);
      hold.markedAt = this.#tick;
    }
    if (change > this.#largest) this.#largest = change;
    if (change < 0 && this.#busy.size > 0) this.#serveSoon();
  }

  enter(pool: Pool, laneBytes: number): boolean {
    if (!this.#hasRoom(pool, laneBytes + this.#unseen * 2)) return false;
    this.#unseen += UNSEEN_BYTES;
    return true;
  }

  wait(hold: Hold, lane: Lane): void {
    hold.turn = "waiting";
    lane.waiting.push(hold);
    lane.pool.waiting++;
    this.#busy.add(lane);
    this.#serveSoon();
  }

  stopWaiting(hold: Hold, lane: Lane): void {
    lane.waiting.splice(lane.waiting.indexOf(hold), 1);
    lane.pool.waiting--;
    if (lane.waiting.length > 0) return;
    lane.busyTicks = 0;
    lane.stuckTicks = 0;
    lane.newestFirst = false;
    this.#busy.delete(lane);
  }

  /** A connection may take more of a pool while it holds less of it than is still free. */
  #hasRoom(pool: Pool, laneBytes: number): boolean {
    if (laneBytes === 0 && pool.lanes < LEAST_LANES) return true;
    const part = Math.max((this.limit - this.held + pool.held) * POOL_PART, this.limit * LEAST_POOL_PART);
    return laneBytes < part - pool.held;
  }

  /** A tick that is asked for from a microtask runs after all microtasks, and so sees what they have made. */
  #serveSoon(): void {
    if (this.#serveAt) return;
    if (this.#servingSince === undefined) {
      this.#servingSince = clock.now();
      clock.setImmediate(() => {
        this.#servingSince = undefined;
        if (this.#serveAt === "turn") this.#serve();
      });
    }
    this.#serveAt = clock.now() - this.#servingSince < SERVING_MS ? "tick" : "turn";
    if (this.#serveAt === "tick") clock.queueMicrotask(() => clock.nextTick(() => this.#serve()));
  }

  /** The lanes take turns, and those whose connections hold least come first. */
  #serve(): void {
    this.#serveAt = undefined;
    this.#unseen = 0;
    let lanes = [...this.#busy].sort((one, other) => one.account.held - other.account.held);
    while (lanes.length > 0) lanes = lanes.filter((lane) => this.#letIn(lane));
    if (this.#busy.size === 0) return;
    if (this.#unseen > 0) this.#serveSoon();
    else this.#timer ??= clock.setInterval(() => this.#onTick(), TICK_MS).unref();
  }

  #letIn(lane: Lane): boolean {
    const hold = lane.waiting.at(lane.newestFirst ? -1 : 0);
    if (!hold || !this.enter(lane.pool, lane.held)) return false;
    this.stopWaiting(hold, lane);
    if (this.#busy.delete(lane)) this.#busy.add(lane);
    lane.stuckTicks = 0;
    hold.turn = "granted";
    hold.holder.onRoom?.();
    return true;
  }

  #onTick(): void {
    this.#tick++;
    const still = this.#heaviestFirst().filter((hold) => this.#standsStill(hold));
    for (const lane of [...this.#busy]) {
      if (++lane.busyTicks >= STILL_TICKS) this.#makeWay(lane, still);
      if (++lane.stuckTicks < REFUSAL_TICKS || this.#hasRoom(lane.pool, lane.held)) continue;
      lane.stuckTicks = 0;
      for (const { holder } of [...lane.waiting]) holder.onStuck?.();
    }
    if (this.#busy.size > 0) return;
    clock.clear(this.#timer);
    this.#timer = undefined;
  }

  #standsStill(hold: Hold): boolean {
    const progress = hold.turn === "waiting" ? undefined : hold.holder.progress?.(hold);
    if (progress !== undefined && Math.abs(progress - hold.mark) < PROGRESS_BYTES)
      return this.#tick - hold.markedAt >= STILL_TICKS;
    hold.mark = progress ?? 0;
    hold.markedAt = this.#tick;
    return false;
  }

  /** Ends the calls that stand still in a lane's way, but none of a connection that holds less than the lane's does. */
  #makeWay(lane: Lane, still: readonly Hold[]): void {
    const { pool, account } = lane;
    const inTheWay = still.filter(
      (hold) => hold.bytes > 0 && hold.account.held >= account.held && (hold.pool === pool || this.held > this.limit),
    );
    lane.newestFirst = inTheWay.some((hold) => hold.account === account);
    for (const hold of inTheWay) if (hold.account === account || !this.#hasRoom(pool, lane.held)) hold.holder.evict?.();
  }

  #heaviestFirst(): Hold[] {
    return this.#holds.list().sort((one, other) => other.account.held - one.account.held || other.bytes - one.bytes);
  }
}
