import { loadProto, serveHttp } from "wirebeat";
import { send } from "../support/rest.js";
import { collect, newServer } from "../support/toolkit.js";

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
