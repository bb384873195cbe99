import { ConnectionError, ErrorCode, FRAME_HEADER_BYTES, MAX_FRAME_BYTES, PREFACE, protocolError } from "./protocol.js";

const TLS_HANDSHAKE_RECORD = 0x16;

export interface FrameListener {
  /** The payload is `bytes` from `start` to `end`. What is to be kept must be copied. */
  onFrame(type: number, flags: number, streamId: number, bytes: Buffer, start: number, end: number): void;
}

function frameSize(bytes: Buffer, at: number): number {
  const length = ((bytes[at] as number) << 16) | ((bytes[at + 1] as number) << 8) | (bytes[at + 2] as number);
  if (length > MAX_FRAME_BYTES)
    throw new ConnectionError(ErrorCode.FRAME_SIZE_ERROR, `a frame of ${length} bytes is too large`);
  return FRAME_HEADER_BYTES + length;
}

/** Cuts a connection's bytes into frames (RFC 9113, section 4.1). Only a frame that spans two reads is copied. */
export class FrameReader {
  #prefaceRead: number;
  /** The start of a frame. It is as long as a frame's header until that is whole, and then as long as the frame. */
  #partial: Buffer | undefined;
  #filled = 0;

  /** Only a client sends the preface. */
  constructor(expectsPreface: boolean) {
    this.#prefaceRead = expectsPreface ? 0 : PREFACE.length;
  }

  read(chunk: Buffer, length: number, listener: FrameListener): void {
    let at = this.#prefaceRead < PREFACE.length ? this.#readPreface(chunk, length) : 0;
    while (at < length) {
      const left = length - at;
      const size = this.#partial || left < FRAME_HEADER_BYTES ? Infinity : frameSize(chunk, at);
      if (size <= left) {
        announce(chunk, at, at + size, listener);
        at += size;
      } else {
        at += this.#gather(chunk, at, length, listener);
      }
    }
  }

  #readPreface(chunk: Buffer, length: number): number {
    const count = Math.min(length, PREFACE.length - this.#prefaceRead);
    if (chunk.compare(PREFACE, this.#prefaceRead, this.#prefaceRead + count, 0, count) !== 0) {
      const tls = this.#prefaceRead === 0 && chunk[0] === TLS_HANDSHAKE_RECORD;
      throw protocolError(tls ? "the caller speaks TLS, but this port does not" : "this port speaks HTTP/2 only");
    }
    this.#prefaceRead += count;
    return count;
  }

  /** Returns how many bytes it took. */
  #gather(chunk: Buffer, at: number, end: number, listener: FrameListener): number {
    const partial = this.#partial ?? Buffer.allocUnsafe(FRAME_HEADER_BYTES);
    const count = chunk.copy(partial, this.#filled, at, end);
    this.#partial = partial;
    this.#filled += count;
    if (this.#filled < partial.length) return count;
    const size = frameSize(partial, 0);
    if (size > partial.length) {
      this.#partial = Buffer.allocUnsafe(size);
      this.#partial.set(partial);
    } else {
      this.#partial = undefined;
      this.#filled = 0;
      announce(partial, 0, size, listener);
    }
    return count;
  }
}

function announce(bytes: Buffer, at: number, end: number, listener: FrameListener): void {
  const streamId = bytes.readInt32BE(at + 5) & 0x7fffffff;
  listener.onFrame(bytes[at + 3] as number, bytes[at + 4] as number, streamId, bytes, at + FRAME_HEADER_BYTES, end);
}
