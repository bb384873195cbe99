import type { Socket } from "node:net";
import { clock, type Timer } from "../../../core/clock.js";
import type { Fault, Field, RequestHead } from "../../../wire/http1/head.js";
import type { ResponseWriter } from "../../../wire/http1/writer.js";
import type { Peer } from "../../exchange.js";
import { type Fields, type HttpListener, type HttpStream, hasNoBody, NO_FIELDS, valueIn } from "../../http/stream.js";
import { headText, refusalText, VERSION } from "./response-head.js";

/** A connection, as its current request sees it. */
export interface StreamOwner {
  readonly peer: Peer;
  readonly socket: Socket;
  readonly writer: ResponseWriter;
  /** Whether it can take another request after this one. */
  readonly reusable: boolean;
  /** Whether some of this request's body is unread. */
  readonly inBody: boolean;
  readonly announcedBytes: number;
  readBody(): Buffer | "wait" | "end";
  /** The response is whole, and little or none of it is left to send. */
  onAnswered(last: boolean, askedToClose: boolean): void;
  abort(): void;
}

// The pauses between the bytes that ask whether a caller is still there. Each waits for the answer to the one before.
const PROBE_PAUSES_MS = [5, 20, 80, 320, 1280, 5120];

/** One request on an HTTP/1.1 connection, and its response. */
export class Http1Stream implements HttpStream {
  readonly method: string;
  readonly path: string;
  readonly peer: Peer;
  common: Fields = NO_FIELDS;
  readonly #head: RequestHead;
  readonly #owner: StreamOwner;
  #listener: HttpListener | undefined;
  /** A streamed body goes in "chunks", or for HTTP/1.0 "bare" up to the connection's end. "leaving" is whole, and queued. */
  #state: "unanswered" | "chunks" | "bare" | "leaving" | "closed" = "unanswered";
  #answered = false;
  #last: boolean;
  #awaitsContinue: boolean;
  #readerWaits = false;
  #probe: Timer | undefined;
  /** How much of the status line has gone ahead as probes. */
  #sentAhead = 0;

  constructor(head: RequestHead, owner: StreamOwner) {
    this.method = head.method;
    this.path = head.path;
    this.peer = owner.peer;
    this.#head = head;
    this.#owner = owner;
    this.#last = !head.keepAlive;
    this.#awaitsContinue = head.expectsContinue && owner.inBody;
  }

  get query(): string {
    return this.#head.query;
  }

  get authority(): string {
    return this.#head.authority ?? "";
  }

  get localAddress(): string | undefined {
    return this.#owner.socket.localAddress;
  }

  get headerBytes(): number {
    return this.#head.size;
  }

  get contentLength(): number | undefined {
    return this.#head.contentLength;
  }

  /** At least this much of the body is still unread, by its length or by its current chunk's. */
  get announcedBytes(): number {
    return this.#owner.announcedBytes;
  }

  get answered(): boolean {
    return this.#answered;
  }

  /** Whether a response is going out that only the connection's end delimits. */
  get bare(): boolean {
    return this.#state === "bare";
  }

  get progress(): number {
    const { socket } = this.#owner;
    return socket.bytesWritten - socket.writableLength;
  }

  header(name: string): string | undefined {
    return valueIn(this.#head.fields, name);
  }

  fields(): readonly Field[] {
    return this.#head.fields;
  }

  listen(listener: HttpListener): void {
    if (this.#state === "closed") clock.queueMicrotask(() => listener.onClose());
    else this.#listener = listener;
  }

  read(): Buffer | "wait" | "end" {
    if (this.#state === "leaving" || this.#state === "closed") return "wait";
    if (this.#awaitsContinue && !this.#answered) this.#sendHead(`${VERSION}100 Continue\r\n\r\n`);
    this.#awaitsContinue = false;
    const next = this.#owner.readBody();
    this.#readerWaits = next === "wait";
    return next;
  }

  /** Makes the response that follows its connection's last. */
  closeAfter(): void {
    this.#last = true;
  }

  respond(status: number, headers: Fields, body?: Uint8Array): void {
    if (this.#state !== "unanswered") return;
    const empty = hasNoBody(status);
    this.#answer(status, headers, empty ? "\r\n" : `Content-Length: ${body?.length ?? 0}\r\n\r\n`);
    if (body && !empty && this.method !== "HEAD") this.#owner.writer.add(body);
    this.#leave();
  }

  begin(status: number, headers: Fields): void {
    if (this.#state !== "unanswered") return;
    if (hasNoBody(status) || this.method === "HEAD") {
      this.#answer(status, headers, "\r\n");
      this.#leave();
      return;
    }
    const { legacy } = this.#head;
    this.#last ||= legacy;
    this.#answer(status, headers, legacy ? "\r\n" : "Transfer-Encoding: chunked\r\n\r\n");
    this.#state = legacy ? "bare" : "chunks";
  }

  write(bytes: Uint8Array): boolean {
    const { writer } = this.#owner;
    if (bytes.length === 0 || (this.#state !== "chunks" && this.#state !== "bare")) return true;
    if (this.#state === "chunks") writer.add(`${bytes.length.toString(16)}\r\n`);
    writer.add(bytes);
    if (this.#state === "chunks") writer.add("\r\n");
    return !writer.congested;
  }

  end(bytes?: Uint8Array): void {
    if (this.#state !== "chunks" && this.#state !== "bare") return;
    if (bytes) this.write(bytes);
    if (this.#state === "chunks") this.#owner.writer.add("0\r\n\r\n");
    this.#leave();
  }

  abort(): void {
    if (this.#state !== "closed") this.#owner.abort();
  }

  // From the connection.

  onInput(): void {
    if (!this.#readerWaits) return;
    this.#readerWaits = false;
    this.#listener?.onReadable();
  }

  onDrained(): void {
    if (this.#state === "leaving") this.#leave();
    else this.#listener?.onWritable();
  }

  /**
   * A caller that has ended its side may be waiting for its answer, or may have gone, and only a write tells which. So
   * bytes that the response would have anyway go ahead one by one: its version, or zeros before its next chunk's size.
   */
  onPeerEnded(): void {
    if (!this.#probe) this.#sendProbe(0);
  }

  /** Its body is malformed. A response that has begun is left without its end. */
  refuse(fault: Fault): void {
    if (!this.#answered) this.#sendHead(refusalText(fault));
  }

  cut(): void {
    this.#state = "closed";
    if (this.#probe) clock.clear(this.#probe);
    const listener = this.#listener;
    this.#listener = undefined;
    listener?.onClose();
  }

  #answer(status: number, headers: Fields, framing: string): void {
    // A caller that was never told to continue may or may not send its body.
    this.#last ||= this.#awaitsContinue || !this.#owner.reusable;
    const connection = this.#last ? "Connection: close\r\n" : this.#head.legacy ? "Connection: keep-alive\r\n" : "";
    this.#answered = true;
    this.#sendHead(headText(status, this.common, headers) + connection + framing);
  }

  #sendHead(text: string): void {
    this.#owner.writer.add(this.#sentAhead === 0 ? text : text.slice(this.#sentAhead));
    this.#sentAhead = 0;
  }

  #leave(): void {
    this.#state = "leaving";
    if (this.#owner.writer.congested) return;
    this.#owner.onAnswered(this.#last, !this.#head.keepAlive);
    this.cut();
  }

  #sendProbe(count: number): void {
    const pauseMs = PROBE_PAUSES_MS[count];
    if (this.#state === "unanswered") this.#owner.writer.add(VERSION.charAt(this.#sentAhead++));
    else if (this.#state === "chunks") this.#owner.writer.add("0");
    else if (this.#state === "bare" && pauseMs === undefined) this.abort();
    if (pauseMs !== undefined) this.#probe = clock.setTimeout(() => this.#sendProbe(count + 1), pauseMs);
  }
}
