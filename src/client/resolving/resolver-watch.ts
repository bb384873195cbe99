import { messageOf } from "../../core/rpc-error.js";
import type { Resolver } from "../targets.js";
import { type Answer, Feed, isAsyncIterable } from "./feed.js";
import { Refresher, type RefreshTimes } from "./refresher.js";

/**
 * Follows a user's resolver. A function is called again and again, but not while an iterable that it returned is open.
 * An answer is used however late it comes, unless a later question has been answered.
 */
export class ResolverWatch {
  readonly #source: Resolver | Feed;
  readonly #refresher: Refresher;
  readonly #onAnswer: (answer: Answer) => boolean;
  /** The one that the function returned. */
  #feed: Feed | undefined;
  #asked = 0;
  #answered = 0;

  /** `onAnswer` returns whether the answer could be used. */
  constructor(source: Resolver | Feed, times: RefreshTimes, onAnswer: (answer: Answer) => boolean) {
    this.#source = source;
    this.#onAnswer = onAnswer;
    this.#refresher = new Refresher(
      times,
      () => (source instanceof Feed ? this.#follow(source) : void this.#call(source)),
      (problem) => {
        if (this.#feed || source instanceof Feed) this.#refresher.hold();
        onAnswer({ problem });
      },
    );
    this.#refresher.now();
  }

  soon(): void {
    this.#refresher.soon();
  }

  /** An iterable that the user gave cannot be started again, so it is left open. */
  stop(): void {
    this.#refresher.stop();
    this.#answered = Infinity;
    this.#feed?.close();
    if (this.#source instanceof Feed) this.#source.listen(undefined);
  }

  async #call(resolver: Resolver): Promise<void> {
    const number = ++this.#asked;
    let answer: Answer | Feed;
    try {
      const list = await resolver();
      answer = isAsyncIterable(list) ? new Feed(list) : { list };
    } catch (error) {
      answer = { problem: messageOf(error) };
    }
    if (number < this.#answered) {
      if (answer instanceof Feed) answer.close();
      return;
    }
    if ("problem" in answer && this.#feed) return;
    if (!("problem" in answer)) this.#answered = number;
    this.#feed?.close();
    this.#feed = answer instanceof Feed ? answer : undefined;
    if (answer instanceof Feed) this.#follow(answer);
    else this.#refresher.settle(this.#onAnswer(answer));
  }

  #follow(feed: Feed): void {
    feed.listen({
      onAnswer: (answer) => {
        this.#refresher.hold();
        this.#onAnswer(answer);
      },
      onEnd: (succeeded) => {
        if (feed !== this.#feed) return;
        this.#feed = undefined;
        this.#refresher.settle(succeeded);
      },
    });
  }
}
