import { createClient, defineService, field, message, rpc } from "wirebeat";
import { channelTo, collect, newServer } from "./toolkit.js";

export const Item = message("Item", { n: field.int32(1), pad: field.bytes(2) });

/** A method of each kind, none of them safe to run twice. */
export const Work = defineService("work.v1.WorkService", {
  one: rpc.unary(Item, Item),
  down: rpc.serverStream(Item, Item),
  up: rpc.clientStream(Item, Item),
  both: rpc.bidiStream(Item, Item),
});

export const KINDS = ["one", "down", "up", "both"] as const;

export const workClient = (targets, options?) => createClient(Work, channelTo(targets, options));

/** Calls a method of any kind with one request, and returns its responses. */
export async function callKind(client, kind: (typeof KINDS)[number], request = {}, options?) {
  const result = client[kind](kind === "up" || kind === "both" ? [request] : request, options);
  return kind === "down" || kind === "both" ? collect<any>(result) : [await result];
}

/** Serves every kind with one function of the first request. */
export async function serveWork(handle: (request, call) => unknown, options = {}) {
  const first = async (requests, call) => handle((await collect(requests))[0], call);
  const server = newServer(options).add(Work, {
    one: handle,
    up: first,
    async *down(request, call) {
      yield await handle(request, call);
    },
    async *both(requests, call) {
      yield await first(requests, call);
    },
  });
  return { server, address: await server.listen("127.0.0.1:0") };
}
