import type { IncomingMessage, ServerResponse } from "node:http";
import { clock } from "../../core/clock.js";
import type { Peer } from "../exchange.js";
import { type Fields, type HttpListener, type HttpStream, NO_FIELDS, withCommon } from "./stream.js";

/** A request and a response of node:http. Neither is touched until the stream is used, so a host can still pass them on. */
export class NodeStream implements HttpStream {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly peer: Peer;
  readonly duplex = false;
  common: Fields = NO_FIELDS;
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  #listener: HttpListener | undefined;
  #reading = false;

  constructor(request: IncomingMessage, response: ServerResponse, peer: Peer, target: string = request.url ?? "") {
    const mark = target.indexOf("?");
    this.method = request.method ?? "";
    this.path = mark < 0 ? target : target.slice(0, mark);
    this.query = mark < 0 ? "" : target.slice(mark + 1);
    this.peer = peer;
    this.#request = request;
    this.#response = response;
  }

  get authority(): string {
    return this.header("host") ?? "";
  }

  get localAddress(): string | undefined {
    return this.#request.socket.localAddress;
  }

  get headerBytes(): number {
    return this.#request.rawHeaders.reduce((bytes, text) => bytes + text.length + 16, 0);
  }

  get contentLength(): number | undefined {
    const declared = this.#request.headers["content-length"];
    return declared === undefined ? undefined : Number(declared);
  }

  get answered(): boolean {
    return this.#response.headersSent;
  }

  get progress(): number {
    const { socket } = this.#request;
    return socket.bytesWritten - socket.writableLength;
  }

  header(name: string): string | undefined {
    return this.#request.headersDistinct[name]?.join(", ");
  }

  fields(): { name: string; value: string }[] {
    const entries = Object.entries(this.#request.headersDistinct);
    return entries.flatMap(([name, values = []]) => values.map((value) => ({ name, value })));
  }

  listen(listener: HttpListener): void {
    const { socket } = this.#request;
    const close = (): void => {
      if (!this.#listener) return;
      this.#listener = undefined;
      socket.off("close", close);
      listener.onClose();
    };
    this.#listener = listener;
    // The socket's too, since a response that waits behind another on its connection is never told.
    socket.setMaxListeners(0).once("close", close);
    this.#response.once("close", close).on("drain", () => this.#listener?.onWritable());
    if (socket.destroyed) clock.queueMicrotask(close);
  }

  read(): Buffer | "wait" | "end" {
    const request = this.#request;
    if (!this.#reading) request.on("readable", this.#wake).on("end", this.#wake);
    this.#reading = true;
    return (request.read() as Buffer | null) ?? (request.readableEnded ? "end" : "wait");
  }

  respond(status: number, headers: Fields, body?: Uint8Array): void {
    if (this.answered) return;
    this.#setHead(status, headers);
    this.end(body);
  }

  begin(status: number, headers: Fields): void {
    if (this.answered) return;
    this.#setHead(status, headers);
    this.#response.flushHeaders();
  }

  write(bytes: Uint8Array): boolean {
    return this.#response.writableEnded || this.#response.write(bytes);
  }

  end(bytes?: Uint8Array): void {
    if (this.#response.writableEnded) return;
    this.#response.end(bytes);
    this.#request.off("readable", this.#wake).resume();
  }

  abort(): void {
    this.#request.socket.destroy();
  }

  readonly #wake = (): void => this.#listener?.onReadable();

  #setHead(status: number, headers: Fields): void {
    this.#response.statusCode = status;
    for (const [name, value] of withCommon(this.common, headers)) this.#response.appendHeader(name, value);
  }
}
