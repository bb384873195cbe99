import { encode } from "../../contract/codec/codec.js";
import { decodeWithin } from "../../contract/codec/weight/weigh.js";
import { tooLarge } from "../../core/call-errors.js";
import type { MessageType } from "../../core/definition.js";
import { RpcError } from "../../core/rpc-error.js";
import type { Compressors } from "../../wire/compression.js";
import { MessageInbox, PREFIX_BYTES } from "../../wire/messages.js";
import type { RequestLimits, Translation } from "./exchange.js";

/** How messages lie in a body. */
export interface Framing {
  /** Whether they have gRPC's prefix. Without it, there is exactly one each way. */
  readonly enveloped: boolean;
  readonly base64: boolean;
}

/** A request's type in JSON, and in the binary form, whose size is the one that `maxMessageBytes` limits. */
export interface JsonRequest {
  readonly type: MessageType;
  readonly binary: MessageType;
}

function orThrow<Value>(value: Value | RpcError): Value {
  if (value instanceof RpcError) throw value;
  return value;
}

/** Takes a body's base64, envelopes and compression off. */
export class BodyTranslation implements Translation {
  readonly #framing: Framing;
  readonly #encoding: string;
  readonly #json: JsonRequest | undefined;
  readonly #compressors: Compressors;

  constructor(framing: Framing, encoding: string, json: JsonRequest | undefined, compressors: Compressors) {
    this.#framing = framing;
    this.#encoding = encoding;
    this.#json = json;
    this.#compressors = compressors;
  }

  get compressed(): boolean {
    return this.#encoding !== "identity";
  }

  maxBodyBytes(maxMessageBytes: number): number {
    return (this.#textLimit(maxMessageBytes) + PREFIX_BYTES + 4) * (this.#framing.base64 ? 4 / 3 : 1);
  }

  requests(body: Buffer, limits: RequestLimits): Uint8Array[] {
    const limit = this.#textLimit(limits.maxMessageBytes);
    const bytes = this.#framing.base64 ? fromBase64(body.toString("latin1")) : body;
    const messages = this.#framing.enveloped
      ? unwrap(bytes, this.#encoding, limit, this.#compressors)
      : [this.compressed ? orThrow(this.#compressors.decompress(bytes, this.#encoding, limit, "request")) : bytes];
    for (const message of messages) if (!this.#fits(message, limits)) throw tooLarge(limits.maxMessageBytes);
    return messages;
  }

  /** JSON takes more room than the message that it stands for. */
  #textLimit(maxMessageBytes: number): number {
    return this.#json ? maxMessageBytes * 2 + 1024 : maxMessageBytes;
  }

  /** Only JSON that is itself over the limit is read twice, to learn the size of its message. */
  #fits(message: Uint8Array, { maxMessageBytes, maxDecodedBytes }: RequestLimits): boolean {
    const json = this.#json;
    if (message.length <= maxMessageBytes) return true;
    return !!json && encode(json.binary, decodeWithin(json.type, message, maxDecodedBytes)).length <= maxMessageBytes;
  }
}

/** gRPC-Web lets a sender pad each piece that it writes. */
function fromBase64(text: string): Buffer {
  const pieces = text.split(/(?<==)(?!=)/, 1000);
  return Buffer.concat(pieces.map((piece) => Buffer.from(piece, "base64")));
}

/** No method here takes more than one message, so a second is enough to have the call refused. */
function unwrap(bytes: Buffer, encoding: string, limit: number, compressors: Compressors): Uint8Array[] {
  const inbox = new MessageInbox("request", compressors);
  inbox.encoding = encoding;
  inbox.maxMessageBytes = limit;
  inbox.add(bytes, 0, bytes.length);
  return [orThrow(inbox.next(true)), orThrow(inbox.next(true))].filter((next) => typeof next !== "string");
}
