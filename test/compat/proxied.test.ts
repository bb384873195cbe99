import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { describe, expect, test } from "vitest";
import * as ours from "../../src/compat/grpc-js/index.js";
import { bind, clientOf, echo, get, INSECURE, outcome, sending, serveNotes } from "./server-support.js";

/** As containers for dependency injection, and tools that log calls, wrap what they are given. */
const proxied = <Thing extends object>(thing: Thing) => new Proxy(thing, {});

describe.each(Object.entries({ "grpc-js": grpc, "wirebeat/grpc-js": ours }))("%s", (_name, { Server, Channel }) => {
  test("a server works inside a Proxy, and so does a subclass", async () => {
    class Own extends Server {
      state = "own";
      registered: string[] = [];
      override register(...args: Parameters<grpc.Server["register"]>) {
        this.registered.push(args[0]);
        return super.register(...args);
      }
    }
    const own = proxied(proxied(new Own()));
    const { server, service, client } = await serveNotes(own, { get: echo });
    expect([(await get(client, "hi")).texts, own.registered.length]).toEqual([["hi"], 4]);
    server.removeService(service);
    expect((await get(client)).code).toBe(grpc.status.UNIMPLEMENTED);
    const other = `127.0.0.1:${await bind(server)}`;
    server.drain(other, 0);
    server.unbind(other);
    server.createConnectionInjector(INSECURE).destroy();
    await promisify(server.tryShutdown).call(server);
  });

  test("a channel works inside a Proxy, and so do the calls of both ends", async () => {
    const chat = (call) => call.on("data", (note) => call.write(note)).on("end", () => call.end());
    const { service, address } = await serveNotes(new Server({ interceptors: [(_method, call) => proxied(call)] }), {
      get: (call, done) => done(null, { text: proxied(call).getPeer() }),
      chat,
    });
    const channel = proxied(new Channel(address, grpc.credentials.createInsecure(), {}));
    const { createCall } = channel;
    channel.createCall = (...args) => proxied(createCall.apply(channel, args));
    const client = clientOf(service, "", { channelOverride: channel });
    await promisify(client.waitForReady).call(client, Infinity);
    expect((await get(client)).texts).toEqual([expect.stringMatching(/^127/)]);
    expect((await outcome(() => sending(client.chat(), "a", "b"))).texts).toEqual(["a", "b"]);
    expect([channel.getTarget(), channel.getChannelzRef().kind]).toEqual([`dns:${address}`, "channel"]);
  });
});
