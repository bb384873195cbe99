import type { Socket } from "node:net";
import { clock } from "../../core/clock.js";
import { Flag, FRAME_HEADER_BYTES, Frame, MAX_FRAME_BYTES } from "./protocol.js";

// Sixteen full frames.
const BUFFER_BYTES = 16 * (MAX_FRAME_BYTES + FRAME_HEADER_BYTES);
const MAX_SPARE_BUFFERS = 16;
// With this much not yet taken by the kernel, no more DATA is made.
const CONGESTED_BYTES = 256 * 1024;
// Below this, a loop beats the call into the runtime.
const SHORT_COPY_BYTES = 24;

const NOTHING = Buffer.alloc(0);
const resolved = Promise.resolve();
/** Shared by all connections: one holds a buffer only while it has something to send. */
const spareBuffers: Buffer[] = [];

export interface WriterOwner {
  /** Whether more frames are likely to follow before the event loop moves on. */
  readonly expectsMore: boolean;
  onDataFrame(): void;
  /** The socket has taken a backlog. */
  onWritten(): void;
}

function keep(buffer: Buffer): void {
  if (spareBuffers.length < MAX_SPARE_BUFFERS) spareBuffers.push(buffer);
}

/** Gathers frames, and writes them once the work that is ready has run, so that a read is answered by one write. */
export class FrameWriter {
  /** How many times the socket has been given bytes. */
  writes = 0;
  /** At most how much of the backlog is control frames. */
  controlBacklog = 0;
  readonly #socket: Socket;
  readonly #owner: WriterOwner;
  #buffer: Buffer = NOTHING;
  #used = 0;
  /** Where the last frame starts and whose it is, if it is DATA. More of that stream's data can then join it. */
  #dataAt = 0;
  #dataStream = 0;
  #scheduled = false;
  #writing = 0;
  /** Whether the kernel took the last write at once. Never under TLS, where Deno fails at an empty write. */
  #prompt = false;

  constructor(socket: Socket, owner: WriterOwner) {
    this.#socket = socket;
    this.#owner = owner;
  }

  get backlog(): number {
    return this.#socket.writableLength;
  }

  get congested(): boolean {
    return this.#writing > 0 && this.backlog >= CONGESTED_BYTES;
  }

  /** Bytes that are not a frame. */
  raw(bytes: Uint8Array): void {
    const at = this.#reserve(bytes.length);
    this.#buffer.set(bytes, at);
  }

  /** A frame whose payload is 32-bit numbers and then text. */
  control(type: number, flags: number, streamId: number, numbers: readonly number[] = [], text = ""): void {
    const length = numbers.length * 4 + text.length;
    if (this.#writing > 0) this.controlBacklog += FRAME_HEADER_BYTES + length;
    let at = this.#frame(type, flags, streamId, length);
    for (const number of numbers) at = this.#buffer.writeUInt32BE(number, at);
    this.#text(text, at);
  }

  /** RFC 9113, section 4.3. */
  headers(streamId: number, block: string, endStream: boolean): void {
    for (let at = 0; at < block.length; at += MAX_FRAME_BYTES) {
      const part = block.length > MAX_FRAME_BYTES ? block.slice(at, at + MAX_FRAME_BYTES) : block;
      const flags =
        (at + part.length === block.length ? Flag.END_HEADERS : 0) | (at === 0 && endStream ? Flag.END_STREAM : 0);
      this.#text(part, this.#frame(at === 0 ? Frame.HEADERS : Frame.CONTINUATION, flags, streamId, part.length));
    }
  }

  /** At most a frame's worth. */
  data(streamId: number, bytes: Uint8Array): void {
    const at = this.#space(streamId, bytes.length);
    this.#buffer.set(bytes, at);
  }

  /** A gRPC message with its prefix, which together fit a frame. */
  message(streamId: number, compressed: number, bytes: Uint8Array): void {
    const at = this.#space(streamId, 5 + bytes.length);
    const buffer = this.#buffer;
    buffer[at] = compressed;
    buffer[at + 1] = 0;
    buffer[at + 2] = 0;
    buffer[at + 3] = bytes.length >>> 8;
    buffer[at + 4] = bytes.length;
    buffer.set(bytes, at + 5);
  }

  /** On the stream's last DATA frame if that is still here, and else on an empty one. */
  endStream(streamId: number): void {
    if (this.#dataStream === streamId) this.#buffer[this.#dataAt + 4] = Flag.END_STREAM;
    else this.#frame(Frame.DATA, Flag.END_STREAM, streamId, 0);
    this.#dataStream = 0;
  }

  /** While a read is worked through. `uncork` must follow. */
  cork(): void {
    this.#scheduled = true;
  }

  /** `complete` says that nothing more is about to be written, so there is no need to wait for promises. */
  uncork(complete: boolean): void {
    this.#scheduled = false;
    if (complete && this.#writing === 0) this.flush();
    else if (this.#used > 0) this.#schedule();
  }

  flush(): void {
    if (this.#used === 0) return;
    const buffer = this.#buffer;
    const bytes = buffer.subarray(0, this.#used);
    this.#buffer = NOTHING;
    this.#used = 0;
    this.#dataStream = 0;
    if (!this.#socket.writable) return;
    this.writes++;
    // A callback costs a tick, so it is asked for only where a write has to wait.
    if (this.#prompt) this.#socket.write(bytes);
    if (this.#prompt && this.backlog === 0) keep(buffer);
    else this.#writeAndWait(this.#prompt ? NOTHING : bytes, buffer);
  }

  #writeAndWait(bytes: Buffer, buffer: Buffer): void {
    this.#writing++;
    this.#socket.write(bytes, (error) => {
      if (error) return;
      keep(buffer);
      this.controlBacklog = Math.min(this.controlBacklog, this.backlog);
      if (--this.#writing > 0) return;
      this.flush();
      this.#owner.onWritten();
    });
    this.#prompt = this.backlog === 0 && !("encrypted" in this.#socket);
  }

  #schedule(): void {
    this.#scheduled = true;
    void resolved.then(this.#afterMicrotask);
  }

  #space(streamId: number, length: number): number {
    const at = this.#used;
    const joined = at + length - this.#dataAt - FRAME_HEADER_BYTES;
    if (this.#dataStream === streamId && joined <= MAX_FRAME_BYTES && at + length <= BUFFER_BYTES) {
      this.#buffer[this.#dataAt + 1] = joined >>> 8;
      this.#buffer[this.#dataAt + 2] = joined;
      this.#used += length;
      return at;
    }
    const start = this.#frame(Frame.DATA, 0, streamId, length);
    this.#dataAt = start - FRAME_HEADER_BYTES;
    this.#dataStream = streamId;
    this.#owner.onDataFrame();
    return start;
  }

  /** Returns where that many bytes go. */
  #reserve(length: number): number {
    if (this.#used + length > this.#buffer.length) {
      this.flush();
      this.#buffer = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(BUFFER_BYTES);
    }
    if (!this.#scheduled) this.#schedule();
    this.#dataStream = 0;
    this.#used += length;
    return this.#used - length;
  }

  /** Writes a frame's header, and returns where its payload goes. */
  #frame(type: number, flags: number, streamId: number, length: number): number {
    const at = this.#reserve(FRAME_HEADER_BYTES + length);
    const buffer = this.#buffer;
    buffer[at] = 0;
    buffer[at + 1] = length >>> 8;
    buffer[at + 2] = length;
    buffer[at + 3] = type;
    buffer[at + 4] = flags;
    buffer[at + 5] = streamId >>> 24;
    buffer[at + 6] = streamId >>> 16;
    buffer[at + 7] = streamId >>> 8;
    buffer[at + 8] = streamId;
    return at + FRAME_HEADER_BYTES;
  }

  #text(text: string, at: number): void {
    const buffer = this.#buffer;
    if (text.length > SHORT_COPY_BYTES) buffer.write(text, at, "latin1");
    else for (let index = 0; index < text.length; index++) buffer[at + index] = text.charCodeAt(index);
  }

  /** A tick that is asked for from a microtask runs after all microtasks, and so after every handler that does not wait. */
  readonly #afterMicrotask = (): void => clock.nextTick(FrameWriter.#flushIfFree, this);

  /** Behind a write that is under way, frames go on filling this buffer instead of each taking a new one. */
  static #flushIfFree(writer: FrameWriter): void {
    writer.#scheduled = false;
    if (writer.#writing > 0) return;
    if (writer.#owner.expectsMore) writer.#schedule();
    else writer.flush();
  }
}
