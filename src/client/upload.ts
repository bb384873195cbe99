import { Readable } from "node:stream";

export interface UploadSink {
  /** False asks for a pause until `resume`. */
  write(message: unknown): boolean;
  end(): void;
  fail(error: unknown): void;
}

/** Feeds a caller's iterable of requests into a call, no faster than the call takes them. */
export class Upload {
  readonly #input: unknown;
  readonly #sink: UploadSink;
  #iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  #wake: (() => void) | undefined;
  #over = false;

  constructor(input: unknown, sink: UploadSink) {
    this.#input = input;
    this.#sink = sink;
  }

  async run(): Promise<void> {
    try {
      const iterator = iterate(this.#input);
      this.#iterator = iterator;
      while (!this.#over) {
        const asked = iterator.next();
        const next = "then" in asked ? await asked : asked;
        const message: unknown = next.value instanceof Promise ? await next.value : next.value;
        if (this.#over) return;
        if (next.done) {
          this.#over = true;
          this.#sink.end();
        } else if (!this.#sink.write(message) && !this.#over) {
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
          });
        }
      }
    } catch (error) {
      if (!this.#over) this.#sink.fail(error);
    }
  }

  resume(): void {
    this.#wake?.();
    this.#wake = undefined;
  }

  /** Closes the iterator at once, without waiting for the request that it may still be making. */
  stop(): void {
    if (this.#over) return;
    this.#over = true;
    this.resume();
    // A Node stream's iterator is a generator, whose return() would queue behind a pending next().
    if (this.#input instanceof Readable) this.#input.destroy();
    // On a later turn, as a generator that ends its own call is still running now.
    Promise.resolve()
      .then(() => this.#iterator?.return?.())
      .catch(() => {});
  }
}

function iterate(input: unknown): Iterator<unknown> | AsyncIterator<unknown> {
  if (input instanceof ReadableStream) {
    // The same holds for a web stream's iterator, but not for its reader.
    const reader = input.getReader();
    return { next: () => reader.read(), return: () => reader.cancel() } as unknown as AsyncIterator<unknown>;
  }
  const iterable = Object(input) as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
  const iterator = iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
  if (!iterator) throw new TypeError("this method takes a stream of requests; pass an array or another iterable");
  return iterator;
}
