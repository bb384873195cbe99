import { once } from "node:events";
import { createServer, type Server, type Socket } from "node:net";
import { later } from "./cleanup.js";
import {
  ACK,
  CONTINUATION,
  DATA,
  END_HEADERS,
  END_STREAM,
  frameLog,
  GOAWAY,
  HEADERS,
  h2frame,
  PING,
  PREFACE,
  RST_STREAM,
  SETTINGS,
  setting,
  WINDOW_UPDATE,
  words,
} from "./frames.js";
import { frame } from "./raw-client.js";
import { gate, range } from "./toolkit.js";

const MAX_FRAME = 16_384;
export const GRPC = { ":status": "200", "content-type": "application/grpc" };

/** Listens on loopback until the test is over, and returns the address. */
export async function listening(server: Pick<Server, "on" | "listen" | "close" | "address">) {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  later(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `127.0.0.1:${(server.address() as any).port}`;
}

function literal(text: string) {
  const length = [Math.min(text.length, 127)];
  for (let rest = text.length - 127; rest >= 0; rest = rest < 128 ? -1 : rest >> 7)
    length.push(rest < 128 ? rest : (rest & 127) | 128);
  return Buffer.concat([Buffer.from(length), Buffer.from(text)]);
}

const pieces = (bytes: Buffer) =>
  range(Math.ceil(bytes.length / MAX_FRAME)).map((at) => bytes.subarray(at * MAX_FRAME, (at + 1) * MAX_FRAME));

export function headerFrames(id: number, fields: Record<string, string>, flags = 0) {
  const block = Object.entries(fields).flatMap(([name, value]) => [Buffer.of(0), literal(name), literal(value)]);
  return Buffer.concat(
    pieces(Buffer.concat(block)).map((piece, at, all) =>
      h2frame(at ? CONTINUATION : HEADERS, (at ? 0 : flags) | (at === all.length - 1 ? END_HEADERS : 0), id, piece),
    ),
  );
}

export const dataFrames = (id: number, bytes: Buffer) =>
  Buffer.concat(pieces(bytes).map((piece) => h2frame(DATA, 0, id, piece)));
export const trailerFrames = (id: number, fields = {}) =>
  headerFrames(id, { "grpc-status": "0", ...fields }, END_STREAM);
export const answer = (id: number, body = frame(Buffer.alloc(0)), header = {}, trailer = {}) =>
  Buffer.concat([headerFrames(id, { ...GRPC, ...header }), dataFrames(id, body), trailerFrames(id, trailer)]);
export const reset = (id: number, code: number) => h2frame(RST_STREAM, 0, id, words(code));
export const goAway = (lastId: number) => h2frame(GOAWAY, 0, 0, words(lastId, 0));

export interface ScriptedCall {
  id: number;
  /** How many calls came before it, on any connection. */
  index: number;
  headers: Record<string, string>;
  /** The request's bytes, once it has ended. */
  body: Promise<Buffer>;
  socket: Socket;
  /** All that the client has sent on this connection. */
  frames: ReturnType<typeof frameLog>["frames"];
  send(...frames: Buffer[]): void;
}

/** An HTTP/2 server whose every answer a test writes as frames. It has no health service. */
export async function scriptedServer(script: (call: ScriptedCall) => unknown) {
  const calls: ScriptedCall[] = [];
  const sockets: Socket[] = [];
  const server = createServer({ noDelay: true }, (socket) => {
    const log = frameLog();
    const ends = new Map<number, () => void>();
    const send = (...frames: Buffer[]) => void (socket.writable && socket.write(Buffer.concat(frames)));
    let [skip, seen] = [PREFACE.length, 0];
    sockets.push(socket);
    send(setting(4, 2 ** 20), h2frame(WINDOW_UPDATE, 0, 0, words(2 ** 30)));
    socket.on("data", (chunk: Buffer) => {
      log.add(chunk.subarray(skip));
      skip = Math.max(skip - chunk.length, 0);
      while (seen < log.frames.length) {
        const { type, flags, id, payload, headers } = log.frames[seen++];
        if (type === SETTINGS && !(flags & ACK)) send(h2frame(SETTINGS, ACK, 0));
        if (type === PING && !(flags & ACK)) send(h2frame(PING, ACK, 0, payload));
        if (type === DATA && flags & END_STREAM) ends.get(id)?.();
        if (headers?.[":path"].includes("/grpc.health.")) {
          send(headerFrames(id, { ...GRPC, "grpc-status": "12" }, END_STREAM));
        } else if (headers) {
          const body = gate<Buffer>();
          ends.set(id, () => body.open(log.body(id)));
          calls.push({ id, index: calls.length, headers, body: body.opened, socket, frames: log.frames, send });
          script(calls.at(-1));
        }
      }
    });
  });
  return { address: await listening(server), calls, sockets };
}
