import type { MessageType } from "../../core/definition.js";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { decode, encode } from "../codec/codec.js";

// Above what flow control lets a caller have in flight before it hears of a question.
const MAX_BYTES = 32 * 1024 * 1024;
const BLOCK_BYTES = 4096;
const LENGTH_BYTES = 4;

interface Block {
  readonly bytes: Buffer;
  start: number;
  end: number;
}

/**
 * The requests that were read to reach an answer behind them. They wait encoded and packed together, so what is
 * counted is what they cost, however small they are and however much they decode to.
 */
export class Backlog {
  readonly #type: MessageType;
  readonly #budget: { hold(bytes: number): void };
  readonly #blocks: Block[] = [];
  #bytes = 0;

  constructor(type: MessageType, budget: { hold(bytes: number): void }) {
    this.#type = type;
    this.#budget = budget;
  }

  get empty(): boolean {
    return this.#blocks.length === 0;
  }

  push(request: unknown): void {
    if (this.#bytes >= MAX_BYTES) {
      throw new RpcError(Status.RESOURCE_EXHAUSTED, "too many requests came ahead of an answer; answer first");
    }
    const encoded = encode(this.#type, request);
    const size = LENGTH_BYTES + encoded.length;
    let block = this.#blocks.at(-1);
    if (!block || block.end + size > block.bytes.length) {
      const space = size > BLOCK_BYTES / 4 ? size : BLOCK_BYTES;
      block = { bytes: Buffer.allocUnsafeSlow(space), start: 0, end: 0 };
      this.#blocks.push(block);
      this.#count(block.bytes.length);
    }
    block.bytes.set(encoded, block.bytes.writeUInt32LE(encoded.length, block.end));
    block.end += size;
  }

  /** It must not be empty. */
  shift(): unknown {
    const block = this.#blocks[0] as Block;
    const from = block.start + LENGTH_BYTES;
    block.start = from + block.bytes.readUInt32LE(block.start);
    if (block.start === block.end) {
      this.#blocks.shift();
      this.#count(-block.bytes.length);
    }
    return decode(this.#type, block.bytes.subarray(from, block.start));
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    this.#budget.hold(bytes);
  }
}
