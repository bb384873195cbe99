import type { ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import { addAbortSignal } from "node:stream";
import { type Metadata as GrpcMetadata, status } from "@grpc/grpc-js";
import type { Connection } from "./connection.js";
import type { CallContext } from "./context.js";
import { type SubchannelCall, type SubchannelListener, streamOf } from "./internals.js";

type AttemptStatus = Parameters<SubchannelListener["onReceiveStatus"]>[0];

const HIGH_WATER_BYTES = 64 * 1024;
const HIGH_WATER_MESSAGES = 512;

/**
 * Stands between grpc-js's retry layer and one HTTP/2 stream, to put four things right:
 * - Messages that arrived before an error status are delivered, however slow the reader. grpc-js drops them.
 * - A connection lost between a response's headers and its status can still be retried.
 * - A lost connection is always UNAVAILABLE, where grpc-js may say INTERNAL or CANCELLED.
 * - A cancelled upload is only reset. node:http2 would end it first, and the server could take it as complete.
 */
export class Attempt implements SubchannelCall {
  readonly #call: CallContext;
  readonly #listener: SubchannelListener;
  readonly #connection: Connection;
  readonly #inner: SubchannelCall;
  readonly #stream: ClientHttp2Stream;
  /** Passing anything on commits the call to this attempt, so a retryable response is held until it is whole. */
  #holding: boolean;
  #header: GrpcMetadata | undefined;
  /** At most a flow-control window's worth: it grows only once the server has finished. */
  #messages: Buffer[] = [];
  #delivered = 0;
  #status: AttemptStatus | undefined;
  #serverCode: number | undefined;
  #wanted = false;
  #cancelled = false;
  #sent = 0;
  #unflushed = 0;

  constructor(
    call: CallContext,
    listener: SubchannelListener,
    connection: Connection,
    start: (listener: SubchannelListener) => SubchannelCall,
  ) {
    const { method, policy } = call.request;
    this.#call = call;
    this.#listener = listener;
    this.#connection = connection;
    this.#holding = !method.responseStream && (policy.retry ?? policy.hedge) !== undefined;
    this.#inner = start({
      onReceiveMetadata: (header) => {
        this.#header = header;
        this.#flush();
      },
      onReceiveMessage: (message: Buffer) => {
        if (this.#messages.push(message) > 1) this.#holding = false;
        if (this.#holding || this.#serverCode !== undefined) this.#inner.startRead();
        this.#flush();
      },
      onReceiveStatus: (ended) => this.#onStatus(ended),
    });
    this.#stream = streamOf(this.#inner);
    this.#stream.prependListener("trailers", (trailers) => this.#onTrailers(trailers));
    connection.liveness?.callStarted();
  }

  startRead(): void {
    this.#wanted = true;
    if (this.#messages.length > 0) this.#flush();
    else this.#inner.startRead();
  }

  /** Lets messages gather while the stream has room, where grpc-js would wait for the socket to take each one. */
  sendMessageWithContext({ callback }: { callback?: () => void }, message: Buffer): void {
    const count = ++this.#sent;
    const release = (): void => {
      callback?.();
      this.#call.onSent(count);
    };
    const roomy =
      this.#call.request.method.requestStream &&
      this.#stream.writableLength + message.length < HIGH_WATER_BYTES &&
      this.#unflushed < HIGH_WATER_MESSAGES;
    const flushed = (): void => {
      this.#unflushed--;
      if (!roomy) release();
    };
    this.#unflushed++;
    this.#inner.sendMessageWithContext({ callback: flushed }, message);
    if (roomy) process.nextTick(release);
  }

  halfClose(): void {
    this.#inner.halfClose();
  }

  cancelWithStatus(code: status, details: string): void {
    this.#cancelled = true;
    this.#reset();
    this.#inner.cancelWithStatus(code, details);
  }

  getPeer(): string {
    return this.#inner.getPeer();
  }

  getCallNumber(): number {
    return this.#inner.getCallNumber();
  }

  getDeadlineInfo(): string[] {
    return this.#inner.getDeadlineInfo();
  }

  getAuthContext(): ReturnType<SubchannelCall["getAuthContext"]> {
    return this.#inner.getAuthContext();
  }

  /** grpc-js hands over the remaining messages only after OK, so it is shown OK and the real code is put back later. */
  #onTrailers(trailers: IncomingHttpHeaders): void {
    if (trailers["grpc-status"] === undefined) return;
    this.#serverCode = Number(trailers["grpc-status"]);
    trailers["grpc-status"] = "0";
    if (this.#call.request.method.responseStream) this.#inner.startRead();
  }

  #onStatus(ended: AttemptStatus): void {
    this.#connection.liveness?.callEnded();
    if (this.#cancelled) return;
    const answered = ended.code === status.OK && this.#serverCode !== undefined;
    const broken = !answered && (ended.rstCode !== undefined || ended.code === status.UNAVAILABLE);
    if (answered) {
      this.#status = { ...ended, code: this.#serverCode as number };
    } else if (broken && this.#connection.lost && ended.metadata.get("content-type").length === 0) {
      const why = this.#connection.failure ?? "was lost";
      this.#status = { ...ended, code: status.UNAVAILABLE, details: `the connection to ${this.getPeer()} ${why}` };
    } else {
      this.#status = ended;
    }
    if (this.#holding && !answered) {
      this.#header = undefined;
      this.#messages = [];
    }
    // A server that has given its status may never read the rest of the request, which would pin the stream.
    if (this.#stream.writableLength > 0) this.#reset();
    this.#holding = false;
    this.#flush();
  }

  /** Of the ways to close a stream, only an abort sends RST_STREAM(CANCEL) with nothing before it. */
  #reset(): void {
    if (!this.#stream.destroyed) addAbortSignal(AbortSignal.abort(), this.#stream);
  }

  #flush(): void {
    if (this.#holding || this.#cancelled) return;
    const header = this.#header;
    this.#header = undefined;
    if (header) this.#listener.onReceiveMetadata(header);
    if (this.#wanted && this.#messages.length > 0) {
      const message = this.#messages[this.#delivered++];
      if (this.#delivered === this.#messages.length) {
        this.#messages = [];
        this.#delivered = 0;
      }
      this.#wanted = false;
      this.#listener.onReceiveMessage(message);
    }
    const ended = this.#status;
    if (!ended || this.#messages.length > 0) return;
    this.#status = undefined;
    this.#listener.onReceiveStatus(ended);
  }
}
