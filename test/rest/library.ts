import { loadProto, serveHttp } from "wirebeat";
import { DATA, END_STREAM, framePeer, HEADERS, h2frame, PING, cancel as reset } from "../support/frames.js";
import { send } from "../support/rest.js";
import { collect, gate, newServer } from "../support/toolkit.js";

export const LIBRARY_PROTO = "test/rest/library.proto";
export const Library = (await loadProto(LIBRARY_PROTO)).service("library.v1.Library");

/** A library whose handlers record their requests, and answer with them where they can. */
export function recordingLibrary(handlers = {}, options = {}) {
  const seen: { method: string; request: any }[] = [];
  const noting =
    (method, answer = (request) => request) =>
    (request) => {
      seen.push({ method, request });
      return answer(request);
    };
  const asBook = ({ name, tags }) => ({ name, tags });
  const server = newServer(options).add(Library, {
    getBook: noting("getBook", asBook),
    peekBook: noting("peekBook", asBook),
    createBook: noting("createBook"),
    updateBook: noting("updateBook", ({ book }) => book),
    tagBook: noting("tagBook"),
    putCover: noting("putCover", ({ image }) => image),
    watchBooks: noting("watchBooks", async function* ({ tags }) {
      for (const name of tags) yield { name };
    }),
    async addBooks(books) {
      const all = await collect<any>(books);
      seen.push(...all.map((request) => ({ method: "addBooks", request })));
      return { tags: all.map(({ name }) => name) };
    },
    ...handlers,
  });
  return { server, seen };
}

export async function serveLibrary(handlers = {}, options = {}, http = {}) {
  const { server, seen } = recordingLibrary(handlers, options);
  const address = await serveHttp(server, "127.0.0.1:0", http);
  const ask = (line: string, body?: unknown, headers?: object) => send(address, line, body, headers);
  /** The request that the handler got. */
  async function got(line: string, body?: unknown, headers?: object) {
    const { status, text } = await ask(line, body, headers);
    if (status !== 200) throw new Error(`${line}: ${status} ${text}`);
    return seen.at(-1).request;
  }
  return { server, address, seen, ask, got };
}

/** `cancel` gives up a stream of requests as clients on node:http2 do, and returns the code that its handler saw. */
export function cancelledUpload() {
  const ended = gate<number>();
  const { server } = recordingLibrary({
    async addBooks(books, call) {
      call.onEnd((error) => ended.open(error?.code ?? 0));
      await collect(books);
      return {};
    },
  });
  async function cancel(address: string) {
    const peer = framePeer(address);
    const head = { ":path": "/v1/books:add", host: "localhost", "content-type": "application/json" };
    peer.send(peer.open(1, "", head), h2frame(DATA, END_STREAM, 1, Buffer.from("{}\n")));
    await peer.until(() => peer.on(PING).length + peer.on(HEADERS).length);
    peer.send(reset(1));
    return ended.opened;
  }
  return { server, cancel };
}
