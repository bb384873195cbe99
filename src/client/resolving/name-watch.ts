import { clock } from "../../core/clock.js";
import { messageOf } from "../../core/rpc-error.js";
import { network } from "../../wire/network.js";
import { Refresher, type RefreshTimes } from "./refresher.js";

// A lookup cannot be cancelled, and Node runs few at once, so more of them would only queue behind the slow ones.
const MAX_OPEN_LOOKUPS = 2;
const FORGET_LOOKUP_MS = 60_000;

/** Follows one name in DNS. It uses an answer however late that comes, and keeps it while lookups fail. */
export class NameWatch {
  /** Undefined until the first lookup has ended or is overdue. */
  addresses: readonly string[] | undefined;
  problem: string | undefined;
  readonly #name: string;
  readonly #refresher: Refresher;
  #onChange: (() => void) | undefined;
  #open: { readonly at: number }[] = [];
  /** When the lookup that gave the addresses began. */
  #answerFrom = -Infinity;

  constructor(name: string, times: RefreshTimes, onChange: () => void) {
    this.#name = name;
    this.#onChange = onChange;
    this.#refresher = new Refresher(
      times,
      () => void this.#lookUp(),
      (problem) => this.#fail(problem),
    );
    this.#refresher.now();
  }

  soon(): void {
    this.#refresher.soon();
  }

  stop(): void {
    this.#refresher.stop();
    this.#onChange = undefined;
  }

  async #lookUp(): Promise<void> {
    const lookup = { at: clock.now() };
    this.#open = this.#open.filter(({ at }) => lookup.at - at < FORGET_LOOKUP_MS);
    if (this.#open.length >= MAX_OPEN_LOOKUPS) return;
    this.#open.push(lookup);
    const answer = await network.lookUp(this.#name).catch(messageOf);
    this.#open = this.#open.filter((other) => other !== lookup);
    if (lookup.at < this.#answerFrom) return;
    this.#refresher.settle(typeof answer !== "string");
    if (typeof answer === "string") return this.#fail(answer);
    this.#answerFrom = lookup.at;
    this.problem = undefined;
    if (answer.sort().join() === this.addresses?.join()) return;
    this.addresses = answer;
    this.#onChange?.();
  }

  #fail(problem: string): void {
    this.addresses ??= [];
    this.problem = `cannot look up ${this.#name}: ${problem}`;
    this.#onChange?.();
  }
}
