import { clock, type Timer } from "./clock.js";

// How the bytes of messages that wait in memory are kept within a limit, by slowing their senders.
//
// While there is room, bytes are simply counted as they come. Once a connection has had its share, its messages
// come one by one: each waits for a claim on room for all of it, so that half-received ones cannot block each other.

const KIB = 1024;
const TICK_MS = 250;
// In ticks: how long room is kept for bytes that do not come, how often a claim is granted whatever the load, and how
// long a peer may stand still while others wait.
const LAPSE_TICKS = 2;
const OVERDUE_TICKS = 4;
const STALL_TICKS = 40;
// Fewer bytes than this do not count as progress, or a trickle could keep its room for good.
const PROGRESS_BYTES = 16 * KIB;
// However full the budget is, a connection may hold this much.
const LEAST_SHARE_BYTES = 64 * KIB;
// What cannot be slowed, such as the responses of handlers that are already running, may pass the limit by this much.
const OVERDRAFT_BYTES = 1024 * 1024 * KIB;

/** Messages of up to this size need no claim. Their number bounds them. */
export const SMALL_MESSAGE_BYTES: number = 16 * KIB;

export interface Claimant {
  /** The claim was not granted at once, and now is. Called on a turn of the event loop of its own. */
  onRoom?(): void;
  /** The peer has stood still for long while others wait. A claim without this simply ends when it lapses. */
  onStalled?(): void;
}

/** Room for one message, or a watch on bytes that a peer has to take. */
export class Claim {
  granted = false;
  /** The tick at which it was granted. */
  since = 0;
  /** What has yet to come. */
  bytes: number;
  readonly account: Account;
  readonly claimant: Claimant;
  /** Whether its account is denied favours until it ends. */
  readonly binding: boolean;

  constructor(account: Account, bytes: number, claimant: Claimant, binding: boolean) {
    this.account = account;
    this.bytes = bytes;
    this.claimant = claimant;
    this.binding = binding;
  }

  /** That many of its bytes have come or gone. */
  advance(bytes: number): void {
    const { account } = this;
    const due = Math.min(bytes, this.bytes);
    if (this.granted) account.budget.promise(this, -due);
    this.bytes -= due;
    account.moved(bytes);
  }

  end(): void {
    this.account.budget.end(this);
  }
}

/** One connection's part of a budget. Each count takes a positive or a negative number of bytes. */
export class Account {
  readonly budget: Budget;
  held = 0;
  /** The part of `held` that no further bytes from the peer would free. */
  settled = 0;
  promised = 0;
  bindingClaims = 0;
  movedAt = 0;
  #moved = 0;

  constructor(budget: Budget) {
    this.budget = budget;
  }

  /** What it may hold without claims. That shrinks as the budget fills, so there is always some left for others. */
  get share(): number {
    return Math.max((this.budget.limit * 0.75 - this.budget.held) / 2, LEAST_SHARE_BYTES);
  }

  get crowded(): boolean {
    return this.held > this.share;
  }

  /** Slowing its peer has not been enough, so its calls have to be refused. */
  get overdrawn(): boolean {
    return this.budget.held > this.budget.limit + OVERDRAFT_BYTES && this.held > LEAST_SHARE_BYTES;
  }

  /** For messages that are arriving, or that nobody has read yet. */
  countUnread(bytes: number): void {
    this.held += bytes;
    this.budget.count(bytes);
  }

  countUnsent(bytes: number): void {
    this.settled += bytes;
    this.countUnread(bytes);
  }

  /** For a request that its handler is working on. */
  countInUse(bytes: number): void {
    this.budget.inUse += bytes;
    this.countUnsent(bytes);
  }

  /** Room for a message that is to arrive. */
  claim(bytes: number, claimant: Claimant): Claim {
    return this.budget.ask(new Claim(this, bytes, claimant, true), false);
  }

  /** Room for a response. It goes ahead of new requests, as it lets go of one. */
  claimFirst(bytes: number, claimant: Claimant): Claim {
    return this.budget.ask(new Claim(this, bytes, claimant, true), true);
  }

  /** For unsent bytes. `due` says that a well-behaved peer takes them at once, as it need not those of a stream. */
  watch(claimant: Claimant, due: boolean): Claim {
    return this.budget.grant(new Claim(this, 0, claimant, due));
  }

  moved(bytes: number): void {
    this.#moved += bytes;
    if (this.#moved < PROGRESS_BYTES) return;
    this.#moved = 0;
    this.movedAt = this.budget.tick;
  }
}

export class Budget {
  readonly limit: number;
  held = 0;
  inUse = 0;
  tick = 0;
  /** Granted claims. The value says whether one is live: its bytes are coming, so its room is kept. */
  readonly #granted = new Map<Claim, boolean>();
  readonly #waiting = new Map<Account, Claim[]>();
  #promised = 0;
  #liveBindingClaims = 0;
  #timer: Timer | undefined;
  #scheduled = false;

  constructor(limit: number) {
    this.limit = limit;
  }

  open(): Account {
    return new Account(this);
  }

  /** Whether so little is held that memory may be set aside for bytes that have not come. */
  canSpare(bytes: number): boolean {
    return this.held + bytes <= this.limit / 8;
  }

  count(bytes: number): void {
    this.held += bytes;
    if (bytes < 0 && this.#waiting.size > 0) this.#serveSoon();
  }

  promise(claim: Claim, bytes: number): void {
    claim.account.promised += bytes;
    if (this.#granted.get(claim)) this.#promised += bytes;
  }

  ask(claim: Claim, first: boolean): Claim {
    const queue = this.#waiting.get(claim.account);
    if (this.#waiting.size === 0 && this.#allows(claim)) return this.grant(claim);
    if (!queue) this.#waiting.set(claim.account, [claim]);
    else if (first) queue.unshift(claim);
    else queue.push(claim);
    this.#serveSoon();
    this.#startTicking();
    return claim;
  }

  grant(claim: Claim): Claim {
    claim.granted = true;
    claim.since = this.tick;
    claim.account.promised += claim.bytes;
    if (claim.binding) claim.account.bindingClaims++;
    this.#setLive(claim, true);
    this.#startTicking();
    return claim;
  }

  end(claim: Claim): void {
    const { account } = claim;
    if (this.#granted.has(claim)) {
      this.#setLive(claim, false);
      this.#granted.delete(claim);
      account.promised -= claim.bytes;
      if (claim.binding) account.bindingClaims--;
      claim.bytes = 0;
    } else {
      const queue = this.#waiting.get(account) ?? [];
      if (queue.includes(claim)) queue.splice(queue.indexOf(claim), 1);
      if (queue.length === 0) this.#waiting.delete(account);
    }
    if (this.#waiting.size > 0) this.#serveSoon();
  }

  #allows({ account, bytes }: Claim): boolean {
    const free = this.limit - this.held - this.#promised;
    if (account.held + account.promised + bytes <= free) return true;
    // A favour: one message at a time always moves, however large it is and whatever half-received ones hold.
    if (account.bindingClaims > 0) return false;
    if (bytes <= free) return account.settled <= this.limit / 4;
    return account.settled <= LEAST_SHARE_BYTES && this.#liveBindingClaims === 0 && this.inUse < this.limit;
  }

  #setLive(claim: Claim, live: boolean): void {
    const change = Number(live) - Number(this.#granted.get(claim) ?? false);
    this.#granted.set(claim, live);
    this.#promised += change * claim.bytes;
    if (claim.binding) this.#liveBindingClaims += change;
  }

  #serveSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    clock.setImmediate(() => {
      this.#scheduled = false;
      this.#serve(false);
    });
  }

  /** Those who hold least come first. An overdue grant breaks the waits that depend on each other in a peer's code. */
  #serve(overdue: boolean): void {
    const served: Claim[] = [];
    for (const [account, queue] of [...this.#waiting].sort(([one], [other]) => one.held - other.held)) {
      for (let next = queue[0]; next; next = queue[0]) {
        if (!this.#allows(next) && !(overdue && served.length === 0 && account.bindingClaims === 0)) break;
        served.push(this.grant(queue.shift() as Claim));
      }
      if (queue.length === 0) this.#waiting.delete(account);
    }
    for (const { claimant } of served) claimant.onRoom?.();
  }

  #startTicking(): void {
    this.#timer ??= clock.setInterval(() => this.#onTick(), TICK_MS).unref();
  }

  /** Time is counted in ticks, so that a stall of our own event loop is not blamed on a peer. */
  #onTick(): void {
    this.tick++;
    for (const claim of [...this.#granted.keys()]) {
      if (!this.#granted.has(claim)) continue;
      const { account, claimant, since, binding } = claim;
      const still = this.tick - (claimant.onStalled ? Math.max(since, account.movedAt) : since);
      const inTheWay = (binding && this.#waiting.has(account)) || (this.#waiting.size > 0 && this.held > this.limit);
      this.#setLive(claim, still <= LAPSE_TICKS);
      if (still > LAPSE_TICKS && !claimant.onStalled) this.end(claim);
      else if (still > STALL_TICKS && inTheWay) claimant.onStalled?.();
    }
    this.#serve(this.tick % OVERDUE_TICKS === 0);
    if (this.#granted.size + this.#waiting.size > 0) return;
    clock.clear(this.#timer);
    this.#timer = undefined;
  }
}
