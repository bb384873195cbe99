import { overBudget, tooLarge } from "../../core/call-errors.js";
import { clock } from "../../core/clock.js";
import { RpcError } from "../../core/rpc-error.js";
import { Hold, type Holder, SMALL_MESSAGE_BYTES } from "../../wire/budget.js";
import type { Compressors } from "../../wire/compression.js";
import { MessageInbox } from "../../wire/messages.js";
import type { ExchangeListener } from "../exchange.js";
import type { HttpStream } from "../http/stream.js";
import { Base64Decoder } from "./base64.js";
import { needsRoom } from "./body.js";
import type { RequestReader } from "./exchange.js";
import { checkSize, type JsonRequest, textLimit } from "./translation.js";

export interface Envelopes {
  readonly base64: boolean;
  readonly encoding: string;
  readonly json: JsonRequest | undefined;
}

/**
 * Reads a body whose messages have gRPC's prefix, one at a time and within the budget. It takes from the stream only
 * while a handler waits for a message, so the rest stays with the caller.
 */
export class EnvelopeReader implements RequestReader, Holder {
  readonly #stream: HttpStream;
  readonly #json: JsonRequest | undefined;
  readonly #base64: Base64Decoder | undefined;
  readonly #hold: Hold;
  readonly #inbox: MessageInbox;
  #listener: ExchangeListener | undefined;
  #received = 0;
  /** "starved" while only the caller can move it on. */
  #state: "idle" | "starved" | "ended" | "over" = "idle";

  constructor(stream: HttpStream, { base64, encoding, json }: Envelopes, compressors: Compressors) {
    this.#stream = stream;
    this.#json = json;
    this.#base64 = base64 ? new Base64Decoder() : undefined;
    this.#hold = new Hold(stream.peer.account, this);
    this.#inbox = new MessageInbox("request", compressors, this.#hold);
    this.#inbox.encoding = encoding;
  }

  read(listener: ExchangeListener): Uint8Array | "wait" | "end" {
    const inbox = this.#inbox;
    this.#hold.pool = listener.memory.requests;
    if (!this.#listener) {
      this.#listener = listener;
      inbox.maxMessageBytes = textLimit(this.#json, listener.maxMessageBytes);
    }
    while (this.#state !== "over") {
      if (inbox.refusedBytes !== undefined) throw tooLarge(listener.maxMessageBytes);
      if (this.#state === "ended" || (listener.requestStream && inbox.ready)) return this.#take(listener);
      const surplus = listener.requestStream ? undefined : inbox.awaitEnd();
      if (surplus instanceof RpcError) throw surplus;
      if (!this.#pull()) break;
    }
    return "wait";
  }

  discard(): void {
    this.#state = "over";
    this.#inbox.clear();
    this.#hold.release();
  }

  onReadable(): void {
    if (this.#state === "starved") this.#listener?.readable();
  }

  onRoom(): void {
    this.#listener?.readable();
  }

  onStuck(): void {
    this.#listener?.onStuck();
  }

  progress(): number | undefined {
    return this.#state === "starved" ? this.#received : undefined;
  }

  evict(): void {
    this.discard();
    // Later, since this may be inside `read`.
    clock.queueMicrotask(() => this.#listener?.abort(overBudget()));
  }

  /** A compressed message needs room like a large one that has yet to come, as nothing tells how large it is. */
  #take(listener: ExchangeListener): Uint8Array | "wait" | "end" {
    const next = this.#inbox.nextWithinBudget(this.#state === "ended");
    if (next !== "wait") this.#hold.leave();
    if (next instanceof RpcError) throw next;
    if (typeof next !== "string") checkSize(this.#json, next, listener);
    return next;
  }

  /** Returns whether anything came. */
  #pull(): boolean {
    this.#state = "idle";
    if (!this.#hasRoom()) return false;
    const piece = this.#stream.read();
    if (piece === "wait") {
      this.#state = "starved";
      return false;
    }
    if (piece === "end") this.#state = "ended";
    const bytes = piece === "end" ? this.#base64?.end() : (this.#base64?.decode(piece) ?? piece);
    if (bytes?.length) {
      this.#received += bytes.length;
      this.#inbox.add(bytes, 0, bytes.length);
      this.#hold.account.budget.enforce();
    }
    return true;
  }

  #hasRoom(): boolean {
    const hold = this.#hold;
    const { missing, unread } = this.#inbox;
    const large = missing > SMALL_MESSAGE_BYTES && needsRoom(unread, hold.account);
    return (!large && hold.turn === "none") || this.#inbox.letIn();
  }
}
