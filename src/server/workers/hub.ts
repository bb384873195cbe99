import type { Worker } from "node:cluster";
import { Bell } from "../../core/waiting.js";
import { MAX_LABEL_SETS, OTHER } from "../instruments.js";
import type { Family } from "../metrics.js";
import { History } from "../status/history.js";
import { KEY, type ToPrimary, type ToWorker } from "./messages.js";

interface Member {
  connections: number;
  failing: readonly string[];
  /** Its latest metrics, which stand in for it while it is slow to answer. */
  families: Family[];
}

const SNAPSHOT_MS = 2000;

export function tell(worker: Worker, message: ToWorker): void {
  worker.send({ [KEY]: message }, () => {});
}

/** In the primary, keeps what the workers share: the count of connections, health, metrics and their history. */
export class Hub {
  readonly #members = new Map<Worker, Member>();
  readonly #enabled = new Map<string, boolean>();
  readonly #awaited = new Set<Worker>();
  readonly #answered = new Bell();
  /** What workers that have gone had counted, so that no total ever falls. */
  readonly #inherited = new Map<string, Family>();
  readonly #history = new History(() => {
    for (const worker of this.#members.keys()) tell(worker, { is: "sample" });
  });
  #maxConnections = 0;
  #gathering: Promise<Family[][]> | undefined;

  remove(worker: Worker): void {
    for (const family of this.#members.get(worker)?.families ?? []) if (family.type !== "gauge") this.#inherit(family);
    this.#members.delete(worker);
    this.#answer(worker);
    this.#shareHealth();
  }

  handle(worker: Worker, message: ToPrimary): void {
    if (message.is === "limit") {
      this.#maxConnections = message.maxConnections;
      this.#members.set(worker, { connections: 0, failing: [], families: [] });
    }
    const member = this.#members.get(worker);
    if (!member) return;
    switch (message.is) {
      case "take": {
        const granted =
          [...this.#members.values()].reduce((sum, each) => sum + each.connections, 0) < this.#maxConnections;
        if (granted) member.connections++;
        tell(worker, { is: "taken", granted });
        break;
      }
      case "release":
        member.connections--;
        break;
      case "usage":
        for (const other of this.#members.keys()) if (other !== worker) tell(other, message);
        break;
      case "set":
      case "failing":
      case "limit":
        if (message.is === "set") this.#enabled.set(message.service, message.serving);
        if (message.is === "failing") member.failing = message.services;
        this.#shareHealth();
        break;
      case "snapshot":
        member.families = message.families;
        this.#answer(worker);
        break;
      case "record":
        this.#history.start();
        break;
      case "sample":
        this.#history.add(message.sample);
        break;
      case "history":
        tell(worker, { is: "history", summary: this.#history.summarize() });
        break;
      case "gather":
        this.#gathering ??= this.#gather();
        void this.#gathering.then((families) => tell(worker, { is: "gathered", families }));
    }
  }

  #shareHealth(): void {
    const failing = [...this.#members.values()].flatMap((member) => member.failing);
    for (const worker of this.#members.keys())
      tell(worker, { is: "health", health: { enabled: [...this.#enabled], failing } });
  }

  async #gather(): Promise<Family[][]> {
    for (const worker of this.#members.keys()) {
      this.#awaited.add(worker);
      tell(worker, { is: "snapshot" });
    }
    await this.#answered.wait(undefined, SNAPSHOT_MS);
    this.#gathering = undefined;
    const values = [{ labels: {}, value: this.#members.size }];
    const workers: Family = {
      name: "wirebeat_workers",
      help: "Worker processes.",
      type: "gauge",
      aggregator: "sum",
      values,
    };
    return [...[...this.#members.values()].map(({ families }) => families), [...this.#inherited.values(), workers]];
  }

  #answer(worker: Worker): void {
    this.#awaited.delete(worker);
    if (this.#awaited.size === 0) this.#answered.ring();
  }

  #inherit(family: Family): void {
    const series = new Map<string, Family["values"][number]>();
    const values = [...(this.#inherited.get(family.name)?.values ?? []), ...family.values];
    for (const each of family.capped ? capped(values) : values) {
      const key = JSON.stringify([each.metricName, each.labels]);
      series.set(key, { ...each, value: each.value + (series.get(key)?.value ?? 0) });
    }
    this.#inherited.set(family.name, { ...family, values: [...series.values()] });
  }
}

/** Each worker that ends may bring label sets of its own. Those past the limit become one, as they do in a worker. */
function capped(values: Family["values"]): Family["values"] {
  const kept = new Set<string>();
  return values.map((each) => {
    const own = Object.entries(each.labels).filter(([label]) => label !== "le");
    const key = JSON.stringify(own);
    if (kept.size < MAX_LABEL_SETS) kept.add(key);
    if (kept.has(key)) return each;
    return { ...each, labels: { ...each.labels, ...Object.fromEntries(own.map(([label]) => [label, OTHER])) } };
  });
}
