import { nextTurn } from "../../core/clock.js";
import { messageOf } from "../../core/rpc-error.js";
import { ignore } from "../../core/user-code.js";

/** What a user's resolver has said: a list that has yet to be checked, or why there is none. */
export type Answer = { readonly list: unknown } | { readonly problem: string };

export interface FeedListener {
  onAnswer(answer: Answer): void;
  onEnd(succeeded: boolean): void;
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof (value as Partial<AsyncIterable<unknown>> | undefined)?.[Symbol.asyncIterator] === "function";
}

/** Reads the lists that a resolver pushes. It keeps the latest, so that listeners may come and go. */
export class Feed {
  readonly #lists: AsyncIterable<unknown>;
  #iterator: AsyncIterator<unknown> | undefined;
  #listener: FeedListener | undefined;
  #latest: Answer | undefined;
  #state: "unread" | "open" | "over" = "unread";

  constructor(lists: AsyncIterable<unknown>) {
    this.#lists = lists;
  }

  /** Takes the place of any earlier listener. It hears the latest answer at once, if there is one. */
  listen(listener: FeedListener | undefined): void {
    this.#listener = listener;
    if (this.#latest) listener?.onAnswer(this.#latest);
    if (this.#state === "unread") void this.#read();
  }

  /** It does not wait for the iterator, since a generator takes no notice before its next `yield`. */
  close(): void {
    this.#listener = undefined;
    if (this.#state === "over") return;
    this.#state = "over";
    (async () => (this.#iterator ?? this.#lists[Symbol.asyncIterator]()).return?.())().catch(ignore);
  }

  async #read(): Promise<void> {
    this.#state = "open";
    let problem: string | undefined;
    try {
      this.#iterator = this.#lists[Symbol.asyncIterator]();
      while (this.#state === "open") {
        const { done, value } = await this.#iterator.next();
        if (done) break;
        this.#latest = { list: value };
        this.#listener?.onAnswer(this.#latest);
        // An iterator that never waits must not keep everything else from running.
        await nextTurn();
      }
      if (!this.#latest) problem = "it ended without giving any targets";
    } catch (error) {
      problem = messageOf(error);
    }
    this.#state = "over";
    if (problem !== undefined) {
      this.#latest ??= { problem };
      this.#listener?.onAnswer({ problem });
    }
    this.#listener?.onEnd(problem === undefined);
  }
}
