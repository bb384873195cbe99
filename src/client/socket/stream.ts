import { overBudget } from "../../core/call-errors.js";
import { clock } from "../../core/clock.js";
import { messageOf, type RpcError, reasonOf } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { OK, type WireStatus } from "../../core/wire-status.js";
import type { Pool } from "../../wire/budget.js";
import { toMetadata } from "../../wire/headers.js";
import type { HeaderList } from "../../wire/http2/header-list.js";
import { MessageStream, type StreamHost } from "../../wire/http2/message-stream.js";
import { ErrorCode } from "../../wire/http2/protocol.js";
import type { ClientStream, Ending, StreamListener, StreamRequest, StreamStatus } from "../connection.js";
import type { EncodingVerdict, ServerEncodings } from "./encodings.js";
import { faultIn, internal, statusIn, statusOfReset } from "./response.js";

export interface CallStreamHost extends StreamHost {
  readonly maxMessageBytes: number;
  readonly encodings: ServerEncodings;
  readonly responses: Pool;
  /** The status of a call whose connection has gone. */
  readonly loss: WireStatus;
  /** With a code, the server is told by a reset. */
  remove(stream: CallStream, resetCode: number | undefined): void;
}

interface Outcome {
  readonly status: StreamStatus;
  readonly ending: Ending;
}

const ANSWERED_OK: Outcome = { status: OK, ending: "answered" };
const MAX_INTERIM_RESPONSES = 8;

/** One attempt on one HTTP/2 stream. It outlives the stream for as long as it has responses to be read. */
export class CallStream extends MessageStream<CallStreamHost> implements ClientStream {
  readonly #encoding: string | undefined;
  readonly #subtype: string;
  readonly #oneRequest: boolean;
  /** How many writes the socket had taken before the one with our headers. */
  readonly #writesBefore: number;
  #listener: StreamListener | undefined;
  /** From its arrival until the listener has it. */
  #header: HeaderList | undefined;
  #responded = false;
  #interim = 0;
  #upload: "open" | "ending" | "ended" = "open";
  /** How the HTTP/2 stream closed. */
  #closed: Outcome | undefined;
  /** What went wrong with a message at our end. It counts for more than whatever the server said, before or after. */
  #fault: StreamStatus | undefined;
  #telling = false;

  constructor(
    id: number,
    host: CallStreamHost,
    encoding: string | undefined,
    { subtype, message }: StreamRequest,
    listener: StreamListener,
  ) {
    super(id, host, "response");
    this.inbox.maxMessageBytes = host.maxMessageBytes;
    this.incoming.pool = host.responses;
    this.readerWaits = true;
    this.#encoding = encoding;
    this.#subtype = subtype ?? "proto";
    this.#oneRequest = message !== undefined;
    this.#writesBefore = host.writer.writes;
    this.#listener = listener;
  }

  protected get receiving(): boolean {
    return !this.#closed;
  }

  protected get outgoingPool(): undefined {
    return undefined;
  }

  // From the call.

  write(message: Uint8Array): boolean {
    if (this.#closed) return false;
    try {
      return this.send(message, this.#encoding);
    } catch (error) {
      this.#fail(internal(`a request could not be compressed: ${messageOf(error)}`));
      return false;
    }
  }

  end(): void {
    if (this.#closed || this.#upload === "ended") return;
    this.#upload = this.unsent ? "ending" : "ended";
    if (!this.unsent) this.host.writer.endStream(this.id);
  }

  read(): Uint8Array | undefined {
    if (this.#header || !this.#listener) return undefined;
    const next = this.inbox.next(false);
    this.noteRead(typeof next === "string");
    if (this.#closed && !this.inbox.ready) this.#tellSoon();
    if (ArrayBuffer.isView(next)) return next;
    if (typeof next !== "string") this.#fail(unreadable(next, this.inbox.refusedBytes));
    return undefined;
  }

  cancel(): void {
    this.#listener = undefined;
    this.discardInput();
    if (!this.#closed) this.#close({ code: Status.CANCELLED, message: "" }, "broken", ErrorCode.CANCEL);
  }

  // From the connection.

  receiveHeaders(list: HeaderList, endStream: boolean): void {
    const first = !this.#responded;
    if (first && list.status[0] === "1" && !endStream && ++this.#interim <= MAX_INTERIM_RESPONSES) return;
    const fault = faultIn(list, first, endStream, this.#subtype);
    this.#responded = true;
    this.touch();
    if (fault) {
      this.#close(fault, "answered", ErrorCode.CANCEL);
    } else if (endStream) {
      const status = statusIn(list);
      const verdict = first ? this.host.encodings.hear(this.#encoding, list.acceptEncoding, status.code) : undefined;
      if (verdict) this.#closeOverEncoding(status, verdict);
      else this.#closeByServer(status, "answered");
    } else {
      this.host.encodings.hear(this.#encoding, list.acceptEncoding, undefined);
      this.#header = list;
      this.inbox.encoding = list.encoding;
    }
  }

  receive(bytes: Buffer, start: number, end: number, flowBytes: number, endStream: boolean): void {
    if (!this.#responded) {
      this.reject(ErrorCode.PROTOCOL_ERROR);
    } else if (this.admit(flowBytes)) {
      this.store(bytes, start, end);
      this.touch();
      if (endStream && !this.#closed)
        this.#closeByServer(internal("the response ended without trailers, and so without a status"), "answered");
    }
  }

  afterRead(): void {
    const header = this.#header;
    this.#header = undefined;
    this.#telling = true;
    if (header) this.#listener?.onHeader(() => toMetadata(header.fields));
    if (this.inbox.ready) this.#listener?.onReadable();
    else this.refill();
    // Whoever did not take all that there is will come back by itself, and until then the server waits.
    if (this.inbox.ready) this.readerWaits = false;
    this.#telling = false;
    if (!this.#closed || this.inbox.ready) return;
    const listener = this.#listener;
    const cut = this.inbox.unread > 0 && this.#closed.status.code === Status.OK;
    const fault = this.#fault ?? (cut ? internal("the response ended in the middle of a message") : undefined);
    this.#listener = undefined;
    this.discardInput();
    if (fault) listener?.onStatus(fault, "answered");
    else listener?.onStatus(this.#closed.status, this.#closed.ending);
  }

  cut(code: number | undefined): void {
    const unsent = code === undefined && this.host.writer.writes === this.#writesBefore;
    const unbegun = !this.#responded && (unsent || code === ErrorCode.REFUSED_STREAM);
    this.#close(code === undefined ? this.host.loss : statusOfReset(code), unbegun ? "unbegun" : "broken", undefined);
    this.#tellSoon();
  }

  strand(): void {
    this.#listener?.onStranded?.();
  }

  /** The server has broken a rule of HTTP/2 on this stream. */
  reject(code: number): void {
    this.#close(internal("the server broke the rules of HTTP/2 on this call's stream"), "broken", code);
    this.#tellSoon();
  }

  protected onWritable(): void {
    if (this.#upload === "ending") this.end();
    else if (this.#upload === "open") this.#listener?.onWritable();
  }

  /** Only this connection's responses wait behind it, so ending it for a server that stalls would help no call. */
  override progress(): undefined {
    return undefined;
  }

  evict(): void {
    this.#fail(unreadable(overBudget(), undefined));
  }

  #fail(fault: StreamStatus): void {
    this.discardInput();
    this.#fault ??= fault;
    if (!this.#closed) this.#close(fault, "answered", ErrorCode.CANCEL);
    this.#tellSoon();
  }

  /**
   * No handler can have run on a call's only request if the server could not read that. But some servers look at the
   * encoding only when a message is compressed, and start a stream's handler before its first message.
   */
  #closeOverEncoding(status: WireStatus, verdict: EncodingVerdict): void {
    const proven = verdict === "refused" && this.#oneRequest && this.sentCompressed;
    this.#closeByServer({ ...status, reason: { kind: "encoding" } }, proven ? "unbegun" : "answered");
  }

  /** A stream whose upload is still open would go on counting against the server's limit. */
  #closeByServer(status: StreamStatus, ending: Ending): void {
    this.#close(status, ending, this.#upload === "ended" ? undefined : ErrorCode.CANCEL);
  }

  #close(status: StreamStatus, ending: Ending, resetCode: number | undefined): void {
    this.#closed ??= status === OK ? ANSWERED_OK : { status, ending };
    this.host.sendFlow.drop(this);
    this.host.remove(this, resetCode);
  }

  #tellSoon(): void {
    if (this.#telling) return;
    this.#telling = true;
    clock.queueMicrotask(() => this.afterRead());
  }
}

function unreadable(error: RpcError, announcedBytes: number | undefined): StreamStatus {
  const { code, message } = error;
  return { code, message, reason: reasonOf(error) === "too-large" ? { kind: "too-large", announcedBytes } : undefined };
}
