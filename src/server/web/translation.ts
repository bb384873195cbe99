import { encode } from "../../contract/codec/codec.js";
import { decodeWithin } from "../../contract/codec/weight/weigh.js";
import { tooLarge } from "../../core/call-errors.js";
import type { MessageType } from "../../core/definition.js";
import { RpcError } from "../../core/rpc-error.js";
import type { Compressors } from "../../wire/compression.js";
import type { RequestLimits, Translation } from "./exchange.js";

/** A request's type in JSON, and in the binary form, whose size is the one that `maxMessageBytes` limits. */
export interface JsonRequest {
  readonly type: MessageType;
  readonly binary: MessageType;
  /** The length of the URL, if `type` adds what that says to each message. */
  readonly urlBytes?: number;
}

/** The most that a message may take in a body. JSON takes more room than the message that it stands for. */
export function textLimit(json: JsonRequest | undefined, maxMessageBytes: number): number {
  return json ? maxMessageBytes * 2 + 1024 : maxMessageBytes;
}

/** Throws if a message is too large. Only JSON that is itself over the limit is read twice, to learn its size. */
export function checkSize(json: JsonRequest | undefined, message: Uint8Array, limits: RequestLimits): void {
  const { maxMessageBytes } = limits;
  if (message.length + (json?.urlBytes ?? 0) <= maxMessageBytes) return;
  if (!json || encode(json.binary, decodeWithin(json.type, message, limits.maxDecodedBytes)).length > maxMessageBytes)
    throw tooLarge(maxMessageBytes);
}

/** For a body that is one message, which may be compressed. */
export class BodyTranslation implements Translation {
  readonly #encoding: string;
  readonly #json: JsonRequest | undefined;
  readonly #compressors: Compressors;

  constructor(encoding: string, json: JsonRequest | undefined, compressors: Compressors) {
    this.#encoding = encoding;
    this.#json = json;
    this.#compressors = compressors;
  }

  get compressed(): boolean {
    return this.#encoding !== "identity";
  }

  maxBodyBytes(maxMessageBytes: number): number {
    return textLimit(this.#json, maxMessageBytes);
  }

  requests(body: Buffer, limits: RequestLimits): Uint8Array[] {
    // The Connect protocol forbids decompressing an empty body, which stands for an empty message.
    const message =
      this.compressed && body.length > 0
        ? this.#compressors.decompress(body, this.#encoding, this.maxBodyBytes(limits.maxMessageBytes), "request")
        : body;
    if (message instanceof RpcError) throw message;
    checkSize(this.#json, message, limits);
    return [message];
  }
}
