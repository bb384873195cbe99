import { once } from "node:events";
import * as grpc from "@grpc/grpc-js";
import { describe, expect, test } from "vitest";
import * as ours from "../../src/compat/grpc-js/index.js";
import { manualTime } from "../support/clock.js";
import { GOAWAY, h2frame, words } from "../support/frames.js";
import { answer, scriptedServer } from "../support/scripted-server.js";
import { gate, plateau } from "../support/toolkit.js";
import { ask, clientsOn, metadataOf, serve } from "./channel-support.js";
import { clientOf, echo, get, serveNotes } from "./server-support.js";

const { status } = grpc;
const SIDES = Object.entries({ "grpc-js": grpc, "wirebeat/grpc-js": ours });
const CANCELLED = { code: status.CANCELLED, details: "Call cancelled" };
const RETRIES = JSON.stringify({
  methodConfig: [
    {
      name: [{}],
      retryPolicy: {
        maxAttempts: 3,
        initialBackoff: "0.001s",
        maxBackoff: "0.001s",
        backoffMultiplier: 1,
        retryableStatusCodes: ["UNAVAILABLE"],
      },
    },
  ],
});

describe.each(SIDES)("a channel of %s", (_name, { Channel }) => {
  const connect = clientsOn(Channel);

  test.each([
    [1, status.INTERNAL],
    [2, status.INTERNAL],
    [8, status.CANCELLED],
    [11, status.RESOURCE_EXHAUSTED],
    [12, status.PERMISSION_DENIED],
  ])("ends a begun call at a GOAWAY with error %i as %i, and does not retry it", async (error, code) => {
    const { address, calls } = await scriptedServer(({ id, socket }) =>
      socket.end(h2frame(GOAWAY, 0, 0, words(id, error))),
    );
    const ended = await ask(connect(address, { "grpc.service_config": RETRIES }));
    expect([ended.code, calls.length]).toEqual([code, 1]);
  });

  test("sends a grpc-timeout from metadata as it is, unless the call has a deadline", async () => {
    const { address, calls } = await scriptedServer(({ id, send }) => send(answer(id)));
    const client = connect(address);
    await ask(client, "", {}, metadataOf({ "grpc-timeout": "7S" }));
    await ask(client, "", {}, metadataOf({ "grpc-timeout": "soon", tag: "a" }));
    await ask(client, "", { deadline: Date.now() + 60_000 }, metadataOf({ "grpc-timeout": "7S" }));
    await ask(client);
    const sent = calls.map(({ headers }) => headers["grpc-timeout"]);
    expect(sent).toEqual(["7S", "soon", expect.stringMatching(/^\d{5}m$/), undefined]);
  });

  test("goes idle just when its timeout has passed since its last call ended", async () => {
    const held = gate<() => void>();
    const { address } = await serve({ unary: (call, done) => held.open(() => done(null, call.request)) });
    const advance = manualTime();
    const client = connect(address, { "grpc.client_idle_timeout_ms": 1200 });
    const stateAfter = (ms: number) => {
      advance(ms);
      return grpc.connectivityState[client.getChannel().getConnectivityState(false)];
    };
    const ended = ask(client);
    const finish = await held.opened;
    advance(700);
    finish();
    await ended;
    expect([stateAfter(1199), stateAfter(1)]).toEqual(["READY", "IDLE"]);
  });

  describe.each(SIDES)("and a server of %s", (_name, { Server }) => {
    const options = { channelFactoryOverride: (...args: [any, any, any]) => new Channel(...args) };
    const serve = (handlers) => serveNotes(new Server(), handlers, options);

    test("the server enforces a grpc-timeout from metadata", async () => {
      const { client } = await serve({ get() {} });
      const ended = await get(client, "", metadataOf({ "grpc-timeout": "20m" }));
      // On a busy machine the time is up before the handler starts, and then the words are Wirebeat's.
      expect(ended).toMatchObject({
        code: status.DEADLINE_EXCEEDED,
        details: expect.stringMatching(/^[Dd]eadline exceeded$/),
      });
      const refused = await get(client, "", metadataOf({ "grpc-timeout": "soon" }));
      expect(refused).toMatchObject({ code: status.INTERNAL, details: 'Invalid grpc-timeout value "soon"' });
    });

    test("forceShutdown cancels a call that has begun", async () => {
      const { server, client } = await serve({ get: () => setImmediate(() => server.forceShutdown()) });
      expect(await get(client)).toMatchObject(CANCELLED);
    });

    test("forceShutdown cancels a download whose caller has stopped reading", async () => {
      let written = 0;
      const { server, client } = await serve({
        list(call) {
          const more = () =>
            call.write(
              { text: "x".repeat(50_000) },
              (error) => error || call.cancelled || (++written < 2000 && more()),
            );
          more();
        },
      });
      const call = client.list({}).on("error", () => {});
      const ended = new Promise((resolve) => call.on("status", resolve));
      await once(call, "metadata");
      await plateau(() => written);
      server.forceShutdown();
      await new Promise((resolve) => server.tryShutdown(resolve));
      call.resume();
      expect(await ended).toMatchObject(CANCELLED);
    });

    test.each([
      ["unbind", (server, address) => server.unbind(address)],
      ["tryShutdown", (server) => server.tryShutdown(() => {})],
      ["forceShutdown", (server) => server.forceShutdown()],
    ])("no handler starts after %s, even on an open connection", async (_how, stop) => {
      for (const busy of [false, true]) {
        const [served, held] = [[], gate()];
        const { server, service, address } = await serve({
          get(call, done) {
            served.push(call.request.text);
            echo(call, done);
          },
          chat: held.open,
        });
        const client = clientOf(service, address, options);
        await get(client, "before");
        if (busy) client.chat().on("error", () => {});
        if (busy) await held.opened;
        stop(server, address);
        expect((await get(client, "after")).code).not.toBe(status.OK);
        expect(served).toEqual(["before"]);
      }
    });
  });
});
