import { RequestSource } from "../core/request-source.js";

export interface UploadSink {
  /** False asks for a pause until `resume`. */
  write(message: unknown): boolean;
  end(): void;
  fail(error: unknown): void;
}

/** Feeds a caller's iterable of requests into a call, no faster than the call takes them. */
export class Upload {
  readonly #source: RequestSource;
  #started = false;
  #wake: (() => void) | undefined;
  #over = false;

  constructor(input: unknown) {
    this.#source = new RequestSource(input);
  }

  /** Whether it has been run or stopped. The requests cannot be read a second time. */
  get spent(): boolean {
    return this.#started || this.#over;
  }

  async run(sink: UploadSink): Promise<void> {
    this.#started = true;
    try {
      while (!this.#over) {
        const asked = this.#source.next();
        const next = "then" in asked ? await asked : asked;
        const message: unknown = next.value instanceof Promise ? await next.value : next.value;
        if (this.#over) return;
        if (next.done) {
          this.#over = true;
          sink.end();
        } else if (!sink.write(message) && !this.#over) {
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
          });
        }
      }
    } catch (error) {
      if (!this.#over) sink.fail(error);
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
    this.#source.close();
  }
}
