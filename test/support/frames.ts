import hpack from "hpack.js";
import { expect } from "vitest";
import { EchoRequest } from "wirebeat/contracts";
import { frame, rawSocket } from "./raw-client.js";

export const [DATA, HEADERS, PRIORITY, RST_STREAM, SETTINGS, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION] = [
  0, 1, 2, 3, 4, 6, 7, 8, 9,
];
export const [END_STREAM, ACK, END_HEADERS, PADDED] = [1, 1, 4, 8];
export const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");

export function h2frame(type: number, flags: number, id: number, payload: Uint8Array = Buffer.alloc(0)) {
  return Buffer.concat([words(payload.length * 256 + type), Buffer.of(flags), words(id), payload]);
}

export function words(...values: number[]) {
  const bytes = Buffer.alloc(values.length * 4);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value, index * 4);
  return bytes;
}

export const setting = (name: number, value: number) =>
  h2frame(SETTINGS, 0, 0, Buffer.concat([Buffer.of(0, name), words(value)]));

/** hpack.js's encoder, which uses Huffman and the dynamic table. */
export function headerEncoder(size = 4096) {
  const compressor = hpack.compressor.create({ table: { size, maxSize: size } });
  return (fields: object[]): Buffer => {
    compressor.write(fields);
    return compressor.read();
  };
}

export function requestFields(method: string, extra = {}) {
  const path = `/echo.v1.EchoService/${method}`;
  const headers = { ":method": "POST", ":scheme": "http", ":path": path, "content-type": "application/grpc", ...extra };
  return Object.entries(headers).map(([name, value]) => ({ name, value }));
}

/** Parses a server's bytes as they come, with hpack.js for the headers. */
export function frameLog() {
  const decompressor = hpack.decompressor.create({ table: { size: 4096, maxSize: 4096 } });
  const frames: any[] = [];
  let unread: Buffer = Buffer.alloc(0);
  let block = [];
  function add(chunk: Buffer) {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= 9 && unread.length >= 9 + unread.readUIntBE(0, 3)) {
      const end = 9 + unread.readUIntBE(0, 3);
      const frame: any = {
        type: unread[3],
        flags: unread[4],
        id: unread.readUInt32BE(5),
        payload: unread.subarray(9, end),
      };
      unread = unread.subarray(end);
      frames.push(frame);
      if (frame.type === RST_STREAM || frame.type === GOAWAY)
        frame.code = frame.payload.readUInt32BE(frame.type === GOAWAY ? 4 : 0);
      if (frame.type !== HEADERS && frame.type !== CONTINUATION) continue;
      block.push(frame.payload);
      if (!(frame.flags & END_HEADERS)) continue;
      decompressor.write(Buffer.concat(block));
      decompressor.execute();
      [frame.headers, block] = [{}, []];
      for (let field = decompressor.read(); field; field = decompressor.read()) frame.headers[field.name] = field.value;
    }
  }
  const on = (type, id?) => frames.filter((frame) => frame.type === type && (id === undefined || frame.id === id));
  return {
    add,
    frames,
    on,
    body: (id) => Buffer.concat(on(DATA, id).map(({ payload }) => payload)),
    status: (id) => frames.find((frame) => frame.id === id && frame.headers?.["grpc-status"])?.headers["grpc-status"],
  };
}

/** A connection on which a test writes its own frames. */
export function framePeer(address: string) {
  const { socket, closed } = rawSocket(address);
  const log = frameLog();
  const encode = headerEncoder();
  socket.on("data", log.add).write(Buffer.concat([PREFACE, h2frame(SETTINGS, 0, 0)]));
  return {
    ...log,
    socket,
    closed,
    encode,
    send: (...frames: Buffer[]) => socket.write(Buffer.concat(frames)),
    open: (id, method, extra?) => h2frame(HEADERS, END_HEADERS, id, encode(requestFields(method, extra))),
    until: (found: () => unknown) => expect.poll(found).toBeTruthy(),
  };
}

export const echoRequest = (init = {}) => frame(EchoRequest.encode(EchoRequest.create(init)).finish());
/** The frames of a call with one request. */
export const wholeCall = (peer, id, method, init?, headers?) =>
  Buffer.concat([peer.open(id, method, headers), h2frame(DATA, END_STREAM, id, echoRequest(init))]);
export const cancel = (id) => h2frame(RST_STREAM, 0, id, words(8));
export const streamIds = (count, first = 1) => Array.from({ length: count }, (_, index) => first + index * 2);
