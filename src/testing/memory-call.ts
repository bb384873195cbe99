import type { ClientStream, StreamListener, StreamRequest } from "../client/connection.js";
import { cancelled, tooLarge } from "../core/call-errors.js";
import { clock } from "../core/clock.js";
import { isProtocolKey, Metadata, wireSize } from "../core/metadata.js";
import { Status } from "../core/status.js";
import type { WireStatus } from "../core/wire-status.js";
import type { Dispatcher, Exchange, ExchangeListener, Peer } from "../server/exchange.js";

// As on a socket, a little is buffered each way before the sender is paused.
const BUFFERED_BYTES = 64 * 1024;
const BYTES_PER_MESSAGE = 128;

function hasSpace(queue: readonly Uint8Array[]): boolean {
  return queue.reduce((bytes, message) => bytes + message.length + BYTES_PER_MESSAGE, 0) < BUFFERED_BYTES;
}

/** A copy, without what HTTP/2 would not deliver. */
function carried(metadata: Metadata | undefined): Metadata {
  return new Metadata([...(metadata ?? [])].filter(([key]) => !isProtocolKey(key)));
}

/** Both ends of one call. Each hears of the other on a later turn of the event loop, as it would from a socket. */
export class MemoryCall {
  readonly client: ClientStream;
  readonly #requests: Uint8Array[] = [];
  readonly #responses: Uint8Array[] = [];
  readonly #maxResponseBytes: number;
  #caller: StreamListener | undefined;
  #handler: ExchangeListener | undefined;
  #header: Metadata | undefined;
  #status: WireStatus | undefined;
  #writerWaits = false;
  #requestsEnded = false;
  #scheduled = false;

  constructor(
    dispatcher: Dispatcher,
    peer: Peer,
    request: StreamRequest,
    caller: StreamListener,
    maxResponseBytes: number,
  ) {
    this.#caller = caller;
    this.#maxResponseBytes = maxResponseBytes;
    this.client = {
      write: (message) => {
        this.#requests.push(Buffer.from(message));
        this.#writerWaits = !hasSpace(this.#requests);
        this.#schedule();
        return !this.#writerWaits;
      },
      end: () => {
        this.#requestsEnded = true;
        this.#schedule();
      },
      read: () => {
        if (this.#header || (this.#responses[0]?.length ?? Infinity) > this.#maxResponseBytes) return undefined;
        this.#schedule();
        return this.#responses.shift();
      },
      cancel: () => this.#cancel(),
    };
    const exchange = this.#exchange(request, peer);
    clock.setImmediate(() => {
      if (this.#caller) dispatcher.dispatch(exchange);
      this.#schedule();
    });
  }

  #exchange({ path, expiresAt, metadata, subtype }: StreamRequest, peer: Peer): Exchange {
    const sent = carried(metadata);
    return {
      path,
      subtype,
      expiresAt,
      peer,
      metadataBytes: wireSize(sent),
      listen: (handler) => {
        this.#handler = handler;
      },
      metadata: () => sent,
      read: () => {
        if (this.#writerWaits || this.#oversized) this.#schedule();
        if (!this.#caller || this.#oversized) return "wait";
        return this.#requests.shift() ?? (this.#requestsEnded ? "end" : "wait");
      },
      sendHeader: (header) => {
        this.#header = carried(header);
        this.#schedule();
      },
      write: (message) => {
        this.#schedule();
        this.#responses.push(Buffer.from(message));
        return hasSpace(this.#responses);
      },
      finish: (status) => {
        this.#status = { ...status, trailer: carried(status.trailer) };
        this.#schedule();
      },
    };
  }

  get #oversized(): boolean {
    return (this.#requests[0]?.length ?? 0) > (this.#handler?.maxMessageBytes ?? Infinity);
  }

  #cancel(): void {
    this.#caller = undefined;
    clock.setImmediate(() => this.#handler?.abort(cancelled()));
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    clock.setImmediate(() => {
      this.#scheduled = false;
      this.#deliver();
    });
  }

  #deliver(): void {
    const header = this.#header;
    this.#header = undefined;
    if (header) this.#caller?.onHeader(() => header);
    const [response] = this.#responses;
    if (response && response.length > this.#maxResponseBytes) {
      const message = `a response of ${response.length} bytes is over the limit of ${this.#maxResponseBytes}`;
      this.#caller?.onStatus({ code: Status.RESOURCE_EXHAUSTED, message }, "answered");
      this.#cancel();
    } else if (response) {
      this.#caller?.onReadable();
    }
    if (this.#status && this.#responses.length === 0) {
      const caller = this.#caller;
      this.#caller = undefined;
      caller?.onStatus(this.#status, "answered");
    }
    if (!this.#caller || this.#status) return;
    if (this.#oversized) this.#handler?.abort(tooLarge(this.#handler.maxMessageBytes));
    this.#handler?.readable();
    if (this.#responses.length === 0) this.#handler?.writable();
    if (!this.#writerWaits || !hasSpace(this.#requests)) return;
    this.#writerWaits = false;
    this.#caller?.onWritable();
  }
}
