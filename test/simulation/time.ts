import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate as settled } from "node:timers/promises";
import { clock, MAX_TIMER_MS } from "../../src/core/clock.js";

/** A process in the simulation. While it is frozen, none of its timers fire and none of its sockets are read. */
export interface Host {
  readonly address: string;
  frozenUntil: number;
}

const TURN_MS = 0.01;
const EPOCH = Date.UTC(2030, 0, 1);
// Far more steps than any seed needs, so that a busy loop fails and does not hang.
const MAX_STEPS = 5_000_000;

class Event {
  at = 0;
  order = 0;
  cancelled = false;
  readonly step: () => void;
  readonly host: Host | undefined;
  readonly everyMs: number | undefined;

  constructor(step: () => void, host: Host | undefined, everyMs?: number) {
    this.step = step;
    this.host = host;
    this.everyMs = everyMs;
  }

  ref() {
    return this;
  }

  unref() {
    return this;
  }
}

const earlier = (one: Event, other: Event) => one.at < other.at || (one.at === other.at && one.order < other.order);
const hosts = new AsyncLocalStorage<Host | undefined>();

/** Time that jumps from one event to the next. Promises settle between events, as they do in Node. */
export class VirtualTime {
  now = 1000;
  /** How far the wall clock has been stepped. */
  wallOffset = 0;
  /** Runs after each event. */
  watch = () => {};
  readonly #heap: Event[] = [];
  #count = 0;

  /** The host whose code is running. */
  get host() {
    return hosts.getStore();
  }

  /** The timers that are set, apart from the one that only keeps a process alive. */
  get pending() {
    return this.#heap.filter((event) => !event.cancelled && event.everyMs !== MAX_TIMER_MS);
  }

  on<Result>(host: Host | undefined, step: () => Result) {
    return hosts.run(host, step);
  }

  after(ms: number, step: () => void, host = this.host) {
    return this.#add(new Event(step, host), this.now + ms);
  }

  sleep(ms: number) {
    return new Promise<void>((resolve) => this.after(ms, resolve));
  }

  /** Runs `main` with the library's clock, the wall clock and `Math.random` replaced. */
  async run(random: () => number, main: () => Promise<void>) {
    const real = { clock: { ...clock }, now: Date.now, random: Math.random };
    const timerMs = (ms: number) => (ms >= 1 && ms <= MAX_TIMER_MS ? Math.trunc(ms) : 1);
    Object.assign(clock, {
      now: () => this.now,
      setTimeout: (step, ms, argument) => this.after(timerMs(ms), () => step(argument)),
      setInterval: (step, ms) => this.#add(new Event(step, this.host, timerMs(ms)), this.now + timerMs(ms)),
      setImmediate: (step) => this.after(TURN_MS, step),
      clear(event) {
        if (event) event.cancelled = true;
      },
    });
    Date.now = () => Math.floor(EPOCH + this.now + this.wallOffset);
    Math.random = random;
    try {
      let over = false;
      const outcome = main().finally(() => {
        over = true;
      });
      outcome.catch(() => {});
      await settled();
      for (let steps = 0; !over; steps++) {
        if (steps > MAX_STEPS) throw new Error(`still busy after ${MAX_STEPS} steps, at ${this.now} ms`);
        if (!this.#step()) continue;
        await settled();
        this.watch();
      }
      await outcome;
    } finally {
      Object.assign(clock, real.clock);
      Date.now = real.now;
      Math.random = real.random;
    }
  }

  /** Returns whether any code ran. */
  #step() {
    const event = this.#take();
    if (!event) throw new Error(`everything waits, and nothing is left to happen, at ${this.now} ms`);
    if (event.cancelled) return false;
    this.now = event.at;
    if (event.host && event.host.frozenUntil > this.now) {
      this.#add(event, event.host.frozenUntil);
      return false;
    }
    if (event.everyMs !== undefined) this.#add(event, this.now + event.everyMs);
    this.on(event.host, event.step);
    return true;
  }

  #add(event: Event, at: number) {
    const heap = this.#heap;
    event.at = at;
    event.order = this.#count++;
    let place = heap.length;
    for (; place > 0 && earlier(event, heap[(place - 1) >> 1]); place = (place - 1) >> 1)
      heap[place] = heap[(place - 1) >> 1];
    heap[place] = event;
    return event;
  }

  #take() {
    const heap = this.#heap;
    const [first] = heap;
    const last = heap.pop();
    if (last === first) return first;
    let place = 0;
    for (let child = 1; child < heap.length; child = place * 2 + 1) {
      if (child + 1 < heap.length && earlier(heap[child + 1], heap[child])) child++;
      if (!earlier(heap[child], last)) break;
      heap[place] = heap[child];
      place = child;
    }
    heap[place] = last;
    return first;
  }
}
