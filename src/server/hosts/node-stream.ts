import type { IncomingMessage, ServerResponse } from "node:http";
import type { Http2ServerRequest } from "node:http2";
import type { Socket } from "node:net";
import { clock } from "../../core/clock.js";
import type { Logger } from "../../core/logger.js";
import type { Peer } from "../exchange.js";
import {
  type BodyUse,
  type Fields,
  type HttpListener,
  type HttpStream,
  NO_FIELDS,
  ONE_MESSAGE,
  resetConnection,
  withCommon,
} from "../http/stream.js";
import type { Target } from "./guest.js";
import { type BodyKeeper, isInflated, spentBody } from "./spent-body.js";

/** One request, as a host on Node hands it over. */
export interface HostedRequest {
  readonly request: IncomingMessage;
  /** Compressing middleware adds `flush`, and holds a stream back without it. */
  readonly response: ServerResponse & { flush?(): void };
  readonly keeper: BodyKeeper;
  readonly logger: Logger;
  /** Called before the response begins. */
  readonly takeOver: (() => void) | undefined;
}

/** A response has these from the host and from us. In any other header, ours takes the place of the host's. */
const SHARED_HEADERS = ["vary", "set-cookie"];

// In place of a round trip, where node:http2 will send no PING.
const GRACE_MS = 100;

/** By socket. A response that waits behind another on its connection is never told that the connection has closed. */
const closers = new WeakMap<Socket, Set<() => void>>();

function closersOf(socket: Socket): Set<() => void> {
  const known = closers.get(socket);
  if (known) return known;
  const all = new Set<() => void>();
  closers.set(socket, all);
  socket.once("close", () => {
    for (const close of all) close();
  });
  return all;
}

/**
 * A request and a response of node:http or node:http2. Neither is touched until the stream is used, so a host can still
 * pass them on. Headers are read as the host's middleware has left them, which may have removed a forged one.
 */
export class NodeStream implements HttpStream {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly peer: Peer;
  common: Fields = NO_FIELDS;
  readonly #host: HostedRequest;
  #listener: HttpListener | undefined;
  #body: "unread" | "streamed" | "replayed" = "unread";
  #bodyEnd: "unchecked" | "checking" | "certain" = "unchecked";
  #use: BodyUse | undefined;
  #ended = false;

  constructor(host: HostedRequest, { path, query }: Target, peer: Peer) {
    this.method = host.request.method ?? "";
    this.path = path;
    this.query = query;
    this.peer = peer;
    this.#host = host;
  }

  get authority(): string {
    return this.header(":authority") ?? this.header("host") ?? "";
  }

  get localAddress(): string | undefined {
    return this.#host.request.socket.localAddress;
  }

  get headerBytes(): number {
    return this.#host.request.rawHeaders.reduce((bytes, text) => bytes + text.length + 16, 0);
  }

  get contentLength(): number | undefined {
    const declared = this.#host.request.headers["content-length"];
    return declared === undefined || this.#spent ? undefined : Number(declared);
  }

  get answered(): boolean {
    return this.#ended || this.#host.response.headersSent;
  }

  get progress(): number {
    const { socket } = this.#host.request;
    return socket.bytesWritten - socket.writableLength || 0;
  }

  header(name: string): string | undefined {
    const { request, keeper } = this.#host;
    const value = request.headers[name];
    if (value === undefined) return undefined;
    if (name === "content-encoding" && this.#spent && isInflated(request, keeper)) return undefined;
    return Array.isArray(value) ? value.join(", ") : String(value);
  }

  fields(): { name: string; value: string }[] {
    return Object.entries(this.#host.request.headers).flatMap(([name, values]) =>
      [values ?? []].flat().map((value) => ({ name, value: String(value) })),
    );
  }

  listen(listener: HttpListener): void {
    const { request, response } = this.#host;
    const all = closersOf(request.socket);
    const close = (): void => {
      if (!all.delete(close)) return;
      this.#listener = undefined;
      listener.onClose();
    };
    all.add(close);
    this.#listener = listener;
    response.once("close", close).on("drain", () => this.#listener?.onWritable());
    if (request.socket.destroyed) clock.queueMicrotask(close);
  }

  expectBody(use: BodyUse): void {
    this.#use = use;
  }

  read(): Buffer | "wait" | "end" {
    const { request, keeper } = this.#host;
    if (this.#body === "replayed") return "end";
    if (this.#spent) {
      this.#body = "replayed";
      return spentBody(request, keeper, this.#use?.verbatim ?? false);
    }
    if (this.#body === "unread") request.on("readable", this.#wake).on("end", this.#wake);
    this.#body = "streamed";
    const piece = request.read() as Buffer | string | null;
    if (typeof piece === "string") return Buffer.from(piece, request.readableEncoding ?? "utf8");
    // node:http2 also ends the body of a request that was reset.
    return piece ?? (request.readableEnded && !request.aborted && this.#believesEnd() ? "end" : "wait");
  }

  respond(status: number, headers: Fields, body?: Uint8Array): void {
    if (this.answered) return;
    this.#attempt(() => this.#setHead(status, headers));
    this.end(body);
  }

  begin(status: number, headers: Fields): void {
    if (this.answered) return;
    this.#attempt(() => {
      this.#setHead(status, headers);
      this.#host.response.flushHeaders();
    });
  }

  write(bytes: Uint8Array): boolean {
    const { response } = this.#host;
    // A host may have ended the response itself, as at a timeout of its own.
    if (this.#ended || response.writableEnded) return true;
    const writable = response.write(bytes);
    response.flush?.();
    return writable;
  }

  end(bytes?: Uint8Array): void {
    const { request, response } = this.#host;
    if (this.#ended || response.writableEnded) return;
    this.#ended = true;
    this.#attempt(() => response.end(bytes));
    request.off("readable", this.#wake).resume();
  }

  abort(): void {
    const { request, response } = this.#host;
    this.#ended = true;
    if (request.httpVersion === "1.0" && response.socket) resetConnection(response.socket);
    // With an error, or node:http2 would reset the stream as if all were well.
    else response.destroy(new Error("the response was broken off"));
  }

  /** A host runs its own checks and hooks as a response begins and ends, where nothing else would catch what they throw. */
  #attempt(step: () => void): void {
    try {
      step();
    } catch (err) {
      this.#host.logger.error({ err }, "the host failed to send a response");
      this.abort();
    }
  }

  /** Whether the host has taken some of the body. */
  get #spent(): boolean {
    const { request } = this.#host;
    return this.#body === "unread" ? request.readableDidRead || request.readableEnded : this.#body === "replayed";
  }

  /** Clients on node:http2 cancel an upload by ending it and then resetting it, so its end waits for a round trip. */
  #believesEnd(): boolean {
    if (this.#bodyEnd !== "unchecked") return this.#bodyEnd === "certain";
    const { stream } = this.#host.request as Partial<Pick<Http2ServerRequest, "stream">>;
    const single = !this.#use?.streamed && ONE_MESSAGE.test(this.header("content-type") ?? "");
    const whole = single || this.contentLength !== undefined;
    if (!stream || stream.endAfterHeaders || whole) return true;
    const believe = (): void => {
      this.#bodyEnd = "certain";
      this.#wake();
    };
    this.#bodyEnd = "checking";
    // A reset that came with the PING's answer is told of on a later turn.
    if (stream.session?.destroyed === false)
      stream.session.ping((error) => (error ? clock.setTimeout(believe, GRACE_MS) : clock.setImmediate(believe)));
    return false;
  }

  readonly #wake = (): void => this.#listener?.onReadable();

  #setHead(status: number, headers: Fields): void {
    const { response, takeOver } = this.#host;
    const all = withCommon(this.common, headers);
    takeOver?.();
    response.statusCode = status;
    for (const [name] of all) if (!SHARED_HEADERS.includes(name)) response.removeHeader(name);
    for (const [name, value] of all) response.appendHeader(name, value);
  }
}
