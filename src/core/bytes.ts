import { Buffer } from "node:buffer";

/** What `toString` and `write` call once they have sorted out their arguments, which takes as long as the work. */
export interface TextBuffer extends Buffer<ArrayBuffer> {
  latin1Slice(start: number, end: number): string;
  utf8Slice(start: number, end: number): string;
  ucs2Slice(start: number, end: number): string;
  utf8Write(text: string, at: number, most: number): number;
}

/** The same memory as a Buffer, without a copy. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Node's own small Buffers share pools of this size. */
export const POOLED_BYTES = 8192;

/** The same bytes, copied if they are a small part of a large buffer, which they would otherwise keep alive. */
export function detached(bytes: Uint8Array): Uint8Array {
  return isWorthCopying(bytes.length, bytes.buffer.byteLength) ? Buffer.from(bytes) : bytes;
}

export function isWorthCopying(part: number, whole: number): boolean {
  return whole > POOLED_BYTES && whole > part * 2;
}

/** Makes a Buffer on some memory, as `subarray` does after several checks and calls into the runtime. */
export const BufferView: new (memory: ArrayBufferLike, offset: number, length: number) => Buffer = Reflect.get(
  Buffer,
  Symbol.species,
);
