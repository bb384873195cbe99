import { clock } from "../../../core/clock.js";
import type { Pool } from "../../../wire/budget.js";
import { httpDate } from "../../../wire/http-date.js";
import { type HeaderList, MAX_HEADER_LIST_BYTES } from "../../../wire/http2/header-list.js";
import { plainField } from "../../../wire/http2/hpack/encoder.js";
import { ErrorCode } from "../../../wire/http2/protocol.js";
import type { Peer } from "../../exchange.js";
import {
  type BodyUse,
  type Fields,
  type HttpListener,
  type HttpStream,
  hasNoBody,
  NO_FIELDS,
  ONE_MESSAGE,
  respondText,
  valueIn,
  withCommon,
} from "../../http/stream.js";
import { ByteStream } from "./byte-stream.js";
import { cancelsProperly } from "./callers.js";
import type { StreamOwner } from "./stream.js";

/** What a shared port does with the requests that are not gRPC's. */
export interface HttpService {
  /** It must answer each stream, now or later. */
  serve(stream: HttpStream): void;
  /** For the unsent bytes of responses that no call counts. */
  readonly pool: Pool;
}

/** One request on a shared port's HTTP/2 that is not gRPC's, and its response. */
export class Http2Stream implements HttpStream {
  readonly method: string;
  readonly path: string;
  readonly query: string;
  readonly contentLength: number | undefined;
  common: Fields = NO_FIELDS;
  readonly bytes: ByteStream;
  readonly #head: HeaderList;
  readonly #owner: StreamOwner;
  #asked = false;
  #streamed = false;

  constructor(id: number, head: HeaderList, owner: StreamOwner, now: number, service: HttpService) {
    const { path, contentLength } = head;
    const mark = path.indexOf("?");
    this.method = head.method;
    this.path = mark < 0 ? path : path.slice(0, mark);
    this.query = mark < 0 ? "" : path.slice(mark + 1);
    this.contentLength = contentLength !== undefined && /^\d{1,15}$/.test(contentLength) ? +contentLength : undefined;
    this.#head = head;
    this.#owner = owner;
    this.bytes = new ByteStream(id, owner, now, {
      declaredBytes: this.contentLength,
      doubtsEnd: () =>
        contentLength === undefined &&
        (this.#streamed || !ONE_MESSAGE.test(head.contentType)) &&
        !cancelsProperly(head),
      pool: service.pool,
      start: () => this.#start(service),
    });
  }

  get authority(): string {
    return this.#head.authority || (this.header("host") ?? "");
  }

  get peer(): Peer {
    return this.#owner.peer;
  }

  get localAddress(): string | undefined {
    return this.#owner.localAddress;
  }

  get headerBytes(): number {
    return this.#head.size;
  }

  get answered(): boolean {
    return this.bytes.answered;
  }

  get progress(): number {
    return this.bytes.sendProgress;
  }

  header(name: string): string | undefined {
    const head = this.#head;
    switch (name) {
      case "content-type":
        return head.contentType || undefined;
      case "content-length":
        return head.contentLength;
      case "grpc-timeout":
        return head.timeout;
      case "grpc-encoding":
        return head.encoding === "identity" ? undefined : head.encoding;
      case "grpc-accept-encoding":
        return head.acceptEncoding || undefined;
      default:
        // RFC 9113, section 8.2.3: a browser sends each cookie as a field of its own.
        return valueIn(head.fields, name, name === "cookie" ? "; " : ", ");
    }
  }

  fields(): { readonly name: string; readonly value: string }[] {
    const joined = ["content-type", "cookie"].flatMap((name) => {
      const value = this.header(name);
      return value === undefined ? [] : [{ name, value }];
    });
    return [...this.#head.fields.filter(({ name }) => name !== "cookie"), ...joined];
  }

  listen(listener: HttpListener): void {
    if (this.bytes.closed) clock.queueMicrotask(() => listener.onClose());
    else this.bytes.listener = listener;
  }

  expectBody({ streamed }: BodyUse): void {
    this.#streamed = streamed;
  }

  read(): Buffer | "wait" | "end" {
    const { hpack, writer } = this.#owner;
    const next = this.bytes.read();
    if (!this.#asked && next === "wait" && this.#answerable && this.header("expect")?.toLowerCase() === "100-continue")
      writer.headers(this.bytes.id, hpack.begin() + plainField(":status", "100"), false);
    this.#asked = true;
    return next;
  }

  respond(status: number, headers: Fields, body?: Uint8Array): void {
    if (!this.#answerable) return;
    const length = hasNoBody(status) ? "" : plainField("content-length", String(body?.length ?? 0));
    this.bytes.sendHead(this.#block(status, headers) + length, !body?.length || this.#bodiless(status));
    this.end(body);
  }

  begin(status: number, headers: Fields): void {
    if (this.#answerable) this.bytes.sendHead(this.#block(status, headers), this.#bodiless(status));
  }

  write(bytes: Uint8Array): boolean {
    return this.bytes.sendBody(bytes, false);
  }

  end(bytes?: Uint8Array): void {
    if (bytes) this.bytes.sendBody(bytes, true);
    this.bytes.endBody();
  }

  abort(): void {
    this.bytes.reset(ErrorCode.INTERNAL_ERROR);
  }

  get #answerable(): boolean {
    return !this.bytes.answered && !this.bytes.closed;
  }

  #start(service: HttpService): void {
    const { size, path, contentLength } = this.#head;
    this.peer.begun++;
    // Some of its fields were not kept, and its Origin may be among them.
    if (size > MAX_HEADER_LIST_BYTES) respondText(this, 431, `the headers are over ${MAX_HEADER_LIST_BYTES} bytes`);
    else if (contentLength !== undefined && this.contentLength === undefined)
      respondText(this, 400, "the body's length is unclear");
    else if (!/^(?:\/[!"$-~]*|\*)$/.test(path))
      respondText(this, 400, "the request's target is malformed; percent-encode what is not ASCII");
    else service.serve(this);
  }

  #bodiless(status: number): boolean {
    return hasNoBody(status) || this.method === "HEAD";
  }

  #block(status: number, headers: Fields): string {
    let block = this.#owner.hpack.begin() + plainField(":status", String(status)) + plainField("date", httpDate());
    for (const [name, value] of withCommon(this.common, headers)) block += plainField(name, value);
    return block;
  }
}
