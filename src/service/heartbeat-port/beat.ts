import { isUtf8 } from "node:buffer";
import { BeatRequest } from "../../../gen/heartbeat/v1/heartbeat.js";
import { encode } from "../../contract/codec/codec.js";
import { cancelled } from "../../core/call-errors.js";
import { clock } from "../../core/clock.js";
import type { Metadata } from "../../core/metadata.js";
import { Status } from "../../core/status.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Http1Stream } from "../../server/engines/http1/stream.js";
import type { Dispatcher, Exchange, ExchangeListener, Peer } from "../../server/exchange.js";
import { type Fields, type HttpListener, NO_FIELDS, respondText } from "../../server/http/stream.js";
import { toMetadata } from "../../wire/headers.js";
import { toHttp } from "../../wire/http-status.js";

/** A beat's body is ignored, and a longer one gets 413. */
const MAX_BODY_BYTES = 4096;
// BeatRequest's field 1, as a string.
const DEVICE_ID_TAG = 0x0a;

/** Answers what is not a beat, and ends its connection. */
export function refuse(stream: Http1Stream, status: number, reason: string, headers?: Fields): void {
  stream.closeAfter();
  respondText(stream, status, reason, headers);
}

/** `deviceId` has one character for each byte. */
function requestOf(deviceId: string): Uint8Array {
  const { length } = deviceId;
  if (length < 0x80) {
    // Nearly every id is short and in ASCII, and then its message is a tag, a length and those bytes.
    const message = Buffer.allocUnsafe(length + 2);
    let bits = 0;
    message[0] = DEVICE_ID_TAG;
    message[1] = length;
    for (let at = 0; at < length; at++) {
      message[at + 2] = deviceId.charCodeAt(at);
      bits |= deviceId.charCodeAt(at);
    }
    if (bits < 0x80) return message;
  }
  const bytes = Buffer.from(deviceId, "latin1");
  return encode(BeatRequest, { deviceId: isUtf8(bytes) ? bytes.toString() : deviceId });
}

/** One request as a call of Beat. Its body is ignored, but has to arrive first. */
export class Beat implements Exchange, HttpListener {
  readonly path = "/heartbeat.v1.HeartbeatService/Beat";
  readonly expiresAt = Infinity;
  readonly peer: Peer;
  readonly #stream: Http1Stream;
  readonly #dispatcher: Dispatcher;
  #message: Uint8Array | "end";
  #listener: ExchangeListener | undefined;
  #bodyBytes = 0;

  constructor(stream: Http1Stream, deviceId: string, dispatcher: Dispatcher) {
    this.peer = stream.peer;
    this.#stream = stream;
    this.#dispatcher = dispatcher;
    this.#message = requestOf(deviceId);
  }

  get metadataBytes(): number {
    return this.#stream.headerBytes;
  }

  get #tooLarge(): boolean {
    return this.#bodyBytes + this.#stream.announcedBytes > MAX_BODY_BYTES;
  }

  start(): void {
    this.#stream.listen(this);
    this.onReadable();
  }

  // From the stream.

  onReadable(): void {
    const stream = this.#stream;
    let next: Buffer | "wait" | "end" | undefined;
    while (typeof next !== "string" && !this.#tooLarge) {
      next = stream.read();
      if (typeof next !== "string") this.#bodyBytes += next.length;
    }
    if (next === "end") this.#dispatcher.dispatch(this);
    else if (this.#tooLarge) refuse(stream, 413, `the body is over ${MAX_BODY_BYTES} bytes`);
  }

  onWritable(): void {}

  onClose(): void {
    if (this.#listener) clock.queueMicrotask(() => this.#listener?.abort(cancelled()));
  }

  // From dispatch.

  listen(listener: ExchangeListener): void {
    this.#listener = listener;
  }

  metadata(): Metadata {
    return toMetadata(this.#stream.fields());
  }

  read(): Uint8Array | "end" {
    const message = this.#message;
    this.#message = "end";
    return message;
  }

  sendHeader(): void {}

  write(): boolean {
    return true;
  }

  finish(outcome: WireStatus): void {
    this.#listener = undefined;
    if (outcome.code === Status.OK) {
      this.#stream.respond(204, NO_FIELDS);
    } else {
      const { status, headers } = toHttp(outcome);
      respondText(this.#stream, status, outcome.message, Object.entries(headers));
    }
  }
}
