import { AsyncResource } from "node:async_hooks";
import { Readable } from "node:stream";
import { contain, ignore } from "./user-code.js";

type Requests = Iterator<unknown> | AsyncIterator<unknown>;

/** A caller's iterable of requests, which can be closed at any time: before its first request, or during a wait for one. */
export class RequestSource {
  readonly #input: unknown;
  /** Whoever ends the call, the caller's own clean-up runs in the caller's async context. */
  readonly #scope = new AsyncResource("wirebeat.requests");
  #iterator: Requests | undefined;

  constructor(input: unknown) {
    this.#input = input;
  }

  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>> {
    this.#iterator ??= iterate(this.#input);
    return this.#iterator.next();
  }

  close(): void {
    this.#scope.runInAsyncScope(() => {
      // A Node stream's iterator is a generator, whose return() would queue behind a pending next().
      contain(() => this.#input instanceof Readable && this.#input.destroy(), ignore);
      // On a later turn, as a generator that ends its own call is still running now.
      Promise.resolve()
        .then(() => (this.#iterator ?? iterate(this.#input)).return?.())
        .catch(ignore);
    });
  }
}

function iterate(input: unknown): Requests {
  if (input instanceof ReadableStream) {
    // A web stream's iterator would also queue its return(), but its reader does not.
    const reader = input.getReader();
    return { next: () => reader.read(), return: () => reader.cancel() } as unknown as AsyncIterator<unknown>;
  }
  const iterable = Object(input) as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
  const iterator = iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
  if (!iterator) throw new TypeError("this method takes a stream of requests; pass an array or another iterable");
  return iterator;
}
