import type { Socket } from "node:net";
import { clock } from "../core/clock.js";

/** Every connection reads into this, one at a time. */
const shared = Buffer.allocUnsafeSlow(256 * 1024);
let keys: { buffer: symbol; callback: symbol } | false | undefined;

function findKeys(socket: Socket): typeof keys {
  const named = (name: string): symbol | undefined =>
    Object.getOwnPropertySymbols(socket).find((key) => key.description === name);
  const [buffer, callback] = [named("kBuffer"), named("kBufferCb")];
  return buffer !== undefined && callback !== undefined && { buffer, callback };
}

/**
 * Starts reading. The first `length` of `bytes` are valid only until `onRead` returns.
 *
 * Node allocates 64 KiB for each read unless a socket has the `onread` option, which it offers only to sockets as they
 * dial out. This sets up the same for any that is open. Under TLS, or if Node's insides differ, it reads the usual way.
 */
export function startReading(socket: Socket, onRead: (length: number, bytes: Buffer) => void): void {
  const handle = (socket as { _handle?: { useUserBuffer?(buffer: Buffer): void } })._handle;
  keys ??= findKeys(socket);
  if (keys && handle?.useUserBuffer && !("encrypted" in socket)) {
    // What an earlier reader has put back. A tick comes before the next read.
    const early = socket.readableLength > 0 ? (socket.read() as Buffer) : undefined;
    if (early) clock.nextTick(() => socket.destroyed || onRead(early.length, early));
    Reflect.set(socket, keys.buffer, shared);
    Reflect.set(socket, keys.callback, onRead);
    handle.useUserBuffer(shared);
  } else {
    socket.on("data", (chunk: Buffer) => onRead(chunk.length, chunk));
  }
  socket.resume();
}
