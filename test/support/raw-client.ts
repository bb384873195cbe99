import { once } from "node:events";
import { request as requestPlain } from "node:http";
import { type ClientHttp2Stream, connect } from "node:http2";
import { request as requestTls } from "node:https";
import { connect as connectTcp } from "node:net";
import { buffer } from "node:stream/consumers";
import { later } from "./cleanup.js";

export function frame(message: Uint8Array, compressed = false) {
  const prefix = Buffer.from([Number(compressed), 0, 0, 0, 0]);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** A client on node:http2, for sending what a gRPC library would not. */
export function rawClient(address: string) {
  const session = connect(`http://${address}`, { maxSendHeaderBlockLength: 1e7 }).on("error", () => {});
  later(() => session.destroy());
  const open = (path: string, headers = {}) =>
    session
      .request({ ":method": "POST", ":path": path, "content-type": "application/grpc", te: "trailers", ...headers })
      .on("error", () => {});
  return {
    session,
    open,
    call: (path: string, body: Uint8Array, headers = {}) => outcome(open(path, headers).end(body)),
  };
}

export async function outcome(stream: ClientHttp2Stream) {
  const headers = {};
  const chunks = [];
  stream.on("response", (each) => Object.assign(headers, each)).on("trailers", (each) => Object.assign(headers, each));
  stream.on("data", (chunk) => chunks.push(chunk));
  await Promise.race([once(stream, "end"), once(stream, "close")]).catch(() => {});
  const message = decodeURIComponent(headers["grpc-message"] ?? "");
  return { headers, code: Number(headers["grpc-status"]), message, body: Buffer.concat(chunks), reset: stream.rstCode };
}

/** A plain TCP connection. `closed` resolves to everything that the server sent. */
export function rawSocket(address: string) {
  const socket = connectTcp({ host: "127.0.0.1", port: Number(address.split(":")[1]), noDelay: true });
  const chunks = [];
  const received = () => Buffer.concat(chunks);
  socket.on("error", () => {}).on("data", (chunk) => chunks.push(chunk));
  later(() => socket.destroy());
  return { socket, received, closed: new Promise<Buffer>((resolve) => socket.on("close", () => resolve(received()))) };
}

/** One HTTP/1.1 request on a connection of its own, with any headers at all. */
export async function http(url: string, { body, ...options }: any = {}) {
  const request = (url.startsWith("https:") ? requestTls : requestPlain)(url, { agent: false, ...options });
  const [response] = await once(request.on("error", () => {}).end(body), "response");
  const bytes = await buffer(response);
  return { status: response.statusCode, headers: response.headers, bytes, body: bytes.toString() };
}
