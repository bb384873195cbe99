import { asBuffer } from "../../core/bytes.js";
import { clock } from "../../core/clock.js";
import type { Peer } from "../exchange.js";
import { type Fields, type HttpListener, type HttpStream, NO_FIELDS, withCommon } from "../http/stream.js";
import type { Target } from "./guest.js";
import { Outflow, PIECE_BYTES } from "./outflow.js";
import { bodyIsGone } from "./spent-body.js";

interface Arrival extends Pick<HttpStream, "authority" | "localAddress" | "peer"> {
  /** Whether the host is known to send a Content-Encoding on. Next drops it, and would send a compressed body as plain. */
  readonly keepsEncoding: boolean;
}

const CALLER_GONE = 499;

/** A Request of the Fetch API, and the Response that a host awaits for it. */
export class FetchStream implements HttpStream {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly authority: string;
  readonly localAddress: string | undefined;
  readonly peer: Peer;
  common: Fields = NO_FIELDS;
  answered = false;
  readonly #keepsEncoding: boolean;
  readonly #request: Request;
  readonly #answer: (response: Response) => void;
  #listener: HttpListener | undefined;
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  /** Undefined while nothing has been asked of the host. */
  #next: Buffer | "wait" | "end" | undefined;
  #outflow: Outflow | undefined;
  #closed = false;

  constructor(request: Request, target: Target, arrival: Arrival, answer: (response: Response) => void) {
    this.method = request.method;
    this.path = target.path;
    this.query = target.query;
    this.authority = arrival.authority;
    this.localAddress = arrival.localAddress;
    this.peer = arrival.peer;
    this.#keepsEncoding = arrival.keepsEncoding;
    this.#request = request;
    this.#answer = answer;
  }

  get headerBytes(): number {
    return this.fields().reduce((bytes, { name, value }) => bytes + name.length + value.length + 32, 0);
  }

  /** Nothing holds a Request's body to its header, and middleware may have put another in its place. */
  get contentLength(): undefined {
    return undefined;
  }

  get progress(): number {
    return this.#outflow?.taken ?? 0;
  }

  header(name: string): string | undefined {
    if (name === "accept-encoding" && !this.#keepsEncoding) return "identity";
    return this.#request.headers.get(name) ?? undefined;
  }

  fields(): { name: string; value: string }[] {
    return Array.from(this.#request.headers, ([name, value]) => ({ name, value }));
  }

  listen(listener: HttpListener): void {
    const { signal } = this.#request;
    this.#listener = listener;
    if (signal.aborted) clock.queueMicrotask(this.#onGone);
    else signal.addEventListener("abort", this.#onGone);
  }

  read(): Buffer | "wait" | "end" {
    if (this.#closed) return "wait";
    const next = this.#next ?? this.#ask();
    this.#next = typeof next === "string" ? next : undefined;
    return next;
  }

  respond(status: number, headers: Fields, body?: Uint8Array): void {
    if (this.answered) return;
    if (body && body.length > PIECE_BYTES) {
      // Piece by piece, so that it counts in the budget until the caller has taken it.
      this.#open(status, [...withCommon(this.common, headers), ["content-length", String(body.length)]]);
      this.end(body);
    } else {
      this.#send(status, withCommon(this.common, headers), body?.length ? body : null);
      this.#close();
    }
  }

  begin(status: number, headers: Fields): void {
    if (this.answered) return;
    this.#open(status, withCommon(this.common, headers));
    // Some hosts send no headers before the first piece of a body.
    this.write(new Uint8Array());
  }

  write(bytes: Uint8Array): boolean {
    return this.#outflow?.write(bytes) ?? true;
  }

  end(bytes?: Uint8Array): void {
    this.#outflow?.end(bytes);
  }

  abort(): void {
    if (!this.answered) this.#send(500, [], null);
    this.#outflow?.fail(new Error("the response was broken off"));
    this.#close();
  }

  /** One piece at a time, and only on demand, so that the host holds the caller back. */
  #ask(): "wait" | "end" {
    const { body, bodyUsed } = this.#request;
    if (!this.#reader && (bodyUsed || body?.locked)) throw bodyIsGone();
    if (!body) return "end";
    this.#reader ??= body.getReader();
    this.#reader
      .read()
      .then(({ done, value }) => {
        // A host may end the body of a caller that has gone.
        this.#request.signal.throwIfAborted();
        this.#next = done ? "end" : asBuffer(value);
        this.#listener?.onReadable();
      })
      .catch(this.#onGone);
    return "wait";
  }

  #open(status: number, headers: Fields): void {
    if (this.method === "HEAD") {
      this.#send(status, headers, null);
      this.#close();
    } else {
      this.#outflow = new Outflow({ onWritable: () => this.#listener?.onWritable(), onClose: () => this.#close() });
      this.#send(status, headers, this.#outflow.body);
    }
  }

  #send(status: number, headers: Fields, body: Uint8Array | ReadableStream | null): void {
    const init = { status, headers: headers as [string, string][] };
    this.#answer(new Response(this.method === "HEAD" ? null : body, init));
    this.answered = true;
  }

  readonly #onGone = (): void => {
    if (this.#closed) return;
    if (!this.answered) this.#send(CALLER_GONE, [], null);
    // Hosts log a body that fails, so they get a turn in which to cancel it.
    clock.setImmediate(() => this.#outflow?.fail(new DOMException("the caller has gone", "AbortError")));
    this.#close();
  };

  /** The rest of the request is left to the host. Cancelling it would make some close the connection unanswered. */
  #close(): void {
    if (this.#closed) return;
    const listener = this.#listener;
    this.#closed = true;
    this.#listener = undefined;
    this.#next = undefined;
    this.#request.signal.removeEventListener("abort", this.#onGone);
    listener?.onClose();
  }
}
