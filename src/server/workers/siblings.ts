import { Bell } from "../../core/waiting.js";
import type { HealthBoard } from "../health.js";
import type { Limits } from "../limits.js";
import type { Slots } from "../listeners.js";
import type { Family, MetricsBoard } from "../metrics.js";
import type { RateLimit } from "../rate-limit.js";
import { KEY, type ToPrimary, type ToWorker } from "./messages.js";

// How late a worker hears of the calls that the others have counted against a caller's rate.
const USAGE_MS = 100;

export function tellPrimary(message: ToPrimary, sent: () => void = () => {}): void {
  // With a callback, a channel that has closed is not an exception.
  process.send?.({ [KEY]: message }, sent);
}

export function onPrimaryMessage(listener: (message: ToWorker) => void): void {
  process.on("message", (message: { [KEY]?: ToWorker } | null) => {
    if (message?.[KEY]) listener(message[KEY]);
  });
}

let offered: Siblings | undefined;

/** In a worker, the first server to be made takes this and shares its limits, health and metrics through it. */
export class Siblings implements Slots {
  readonly #count: number;
  readonly #askedFor: ((granted: boolean) => void)[] = [];

  private constructor(count: number) {
    this.#count = count;
  }

  static offer(count: number): void {
    offered = new Siblings(count);
  }

  static claim(): Siblings | undefined {
    const claimed = offered;
    offered = undefined;
    return claimed;
  }

  /** Calls are too many to ask about one by one, so each worker gets an equal share of their places. */
  share(limits: Limits): Limits {
    const part = (whole: number): number => Math.ceil(whole / this.#count);
    return {
      ...limits,
      maxBufferedBytes: part(limits.maxBufferedBytes),
      maxCalls: part(limits.maxCalls),
      maxQueuedCalls: part(limits.maxQueuedCalls),
      maxWatches: part(limits.maxWatches),
    };
  }

  take(): Promise<boolean> {
    tellPrimary({ is: "take" });
    return new Promise((resolve) => this.#askedFor.push(resolve));
  }

  release(): void {
    tellPrimary({ is: "release" });
  }

  join(limits: Limits, health: HealthBoard, metrics: MetricsBoard, rateLimit: RateLimit): void {
    const arrived = new Bell();
    let gathered: Family[][] = [];
    let failing = "";
    onPrimaryMessage((message) => {
      if (message.is === "taken") this.#askedFor.shift()?.(message.granted);
      else if (message.is === "usage") rateLimit.debit(message.usage);
      else if (message.is === "health") health.adopt(message.health);
      else if (message.is === "snapshot")
        void metrics.snapshot().then((families) => tellPrimary({ is: "snapshot", families }));
      else if (message.is === "gathered") {
        gathered = message.families;
        arrived.ring();
      }
    });
    tellPrimary({ is: "limit", maxConnections: limits.maxConnections });
    health.onSet = (service, serving) => tellPrimary({ is: "set", service, serving });
    metrics.gather = async () => {
      tellPrimary({ is: "gather" });
      await arrived.wait();
      return gathered;
    };
    setInterval(() => {
      const usage = rateLimit.takeUsage();
      if (usage.length > 0) tellPrimary({ is: "usage", usage });
      const services = health.failingHere;
      if (services.join() !== failing) tellPrimary({ is: "failing", services });
      failing = services.join();
    }, USAGE_MS).unref();
  }
}
