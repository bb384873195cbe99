import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { type ChannelOptions, RpcError, Status } from "wirebeat";
import { HealthDefinition } from "../../gen/grpc/health/v1/health.js";
import { network } from "../../src/wire/network.js";
import {
  ACK,
  DATA,
  END_STREAM,
  frameLog,
  h2frame,
  PING,
  PREFACE,
  SETTINGS,
  setting,
  WINDOW_UPDATE,
  words,
} from "../support/frames.js";
import { frame } from "../support/raw-client.js";
import { answer, headerFrames } from "../support/scripted-server.js";
import { aborted, collect, range } from "../support/toolkit.js";
import { PORT } from "./cluster.js";
import { Scene } from "./scene.js";
import { Part } from "./service.js";

const MIB = 2 ** 20;
const HUGE_WINDOWS = Buffer.concat([setting(4, 2 ** 30), h2frame(WINDOW_UPDATE, 0, 0, words(2 ** 30))]);
const [SERVING, NOT_SERVING] = [{ status: 1 }, { status: 2 }];

describe("a connection that a NAT has forgotten", () => {
  test("costs a safe call three seconds, and an unsafe call is not sent again", () =>
    Scene.play(async (scene) => {
      const backend = await scene.serve();
      const client = scene.connect([backend]);
      await client.read({ payload: Buffer.alloc(3 * MIB) });
      await scene.time.sleep(60_000);
      scene.forget();
      const later = scene.time.sleep(2500).then(() => client.write({}));
      const calls = [client.read({}), collect(client.download({})), later, client.write({})];
      const [read, download, next, write] = await Promise.all(calls.map((call) => scene.timed(call)));
      for (const { status, ms } of [read, download, next]) expect([status, ms < 3100]).toEqual(["OK", true]);
      expect([write.status, write.ms < 17_500, backend.calls]).toEqual(["UNAVAILABLE", true, 4]);
    }));

  test.each<ChannelOptions>([{ retry: false }, { retry: { evenIfUnsafe: true } }])(
    "gets no early copy with %j",
    (options) =>
      Scene.play(async (scene) => {
        const client = scene.connect([await scene.serve()], options);
        await client.read({});
        scene.forget();
        expect((await scene.timed(client.read({}))).ms).toBeGreaterThan(14_000);
      }),
  );

  test("is not confused with a busy server, whose calls each run once", () =>
    Scene.play(async (scene) => {
      const backend = await scene.serve(() => scene.time.sleep(3000));
      const client = scene.connect([backend]);
      for (const ms of [2500, 6000, 12_000]) {
        await client.channel.ready();
        const calls = [client.read({}), client.write({})];
        backend.host.frozenUntil = scene.time.now + ms;
        await Promise.all(calls);
      }
      await scene.time.sleep(70_000);
      expect([backend.calls, scene.network.socketsOf(scene.home).length]).toEqual([6, 1]);
    }));
});

describe("a slow upload", () => {
  const SLOW = { bytesPerMs: 20, bufferBytes: 4 * MIB, delayMs: 50 };
  const payload = Buffer.alloc(3 * MIB);

  /** A server with huge windows, which sends nothing that it does not have to. */
  function taciturn(scene: Scene) {
    const host = scene.network.addHost();
    const accept = (socket) => {
      const log = frameLog();
      let skip = PREFACE.length;
      socket.write(HUGE_WINDOWS);
      socket.resume().on("data", (chunk) => {
        log.add(chunk.subarray(skip));
        skip = Math.max(skip - chunk.length, 0);
        for (const { type, flags, id } of log.frames.splice(0)) {
          if (type === SETTINGS && !(flags & ACK)) socket.write(h2frame(SETTINGS, ACK, 0));
          if (type === DATA && flags & END_STREAM) socket.write(answer(id));
        }
      });
    };
    scene.time.on(host, () => network.createServer(accept).listen({ host: host.address, port: PORT }));
    const link = Object.assign(scene.network.link(scene.home.address, host.address), SLOW);
    return { link, client: scene.connect([`${host.address}:${PORT}`], { healthService: false, timeoutMs: Infinity }) };
  }

  test("to a server that says nothing meanwhile is alive", () =>
    Scene.play(async (scene) => {
      expect(await scene.timed(taciturn(scene).client.write({ payload }))).toMatchObject({ status: "OK" });
    }));

  test("into a black hole still ends at the keepalive time", () =>
    Scene.play(async (scene) => {
      const { link, client } = taciturn(scene);
      const outcome = scene.timed(client.write({ payload }));
      await scene.time.sleep(1000);
      link.darkUntil = scene.time.now + 600_000;
      expect(await outcome).toEqual({ status: "UNAVAILABLE", ms: expect.closeTo(15_500, -3.3) });
    }));

  test("to our server is alive at any speed, on its one connection", () =>
    Scene.play(async (scene) => {
      const backend = await scene.serve();
      Object.assign(scene.network.link(scene.home.address, backend.host.address), SLOW, { bytesPerMs: 2 });
      const client = scene.connect([backend], { timeoutMs: Infinity });
      const outcome = scene.timed(client.read({ payload: payload.subarray(0, 400_000) }));
      await scene.time.sleep(30_000);
      expect(scene.network.socketsOf(scene.home)).toHaveLength(1);
      expect([(await outcome).status, backend.calls]).toEqual(["OK", 1]);
    }));
});

describe("a slow download, behind which the server's PING waits", () => {
  async function serveOver(scene: Scene, bytesPerMs: number) {
    const backend = await scene.serve(undefined, { limits: { keepaliveMs: 1000, keepaliveTimeoutMs: 2000 } });
    Object.assign(scene.network.link(scene.home.address, backend.host.address), { bytesPerMs, bufferBytes: 65_536 });
    return backend;
  }

  test("is alive at any speed with our client", () =>
    Scene.play(async (scene) => {
      const [{ payload }] = await collect(scene.connect([await serveOver(scene, 4)]).download({ replyBytes: MIB }));
      expect(payload.length).toBe(MIB);
    }));

  test("is alive with a caller that says nothing meanwhile", () =>
    Scene.play(async (scene) => {
      const socket = network.connect({ host: (await serveOver(scene, 33)).host.address, port: PORT });
      const log = frameLog();
      const head = { ":method": "POST", ":scheme": "http", ":path": "/simulation.Work/Download" };
      const request = frame(Part.encode({ replyBytes: 2 * MIB } as never).finish());
      let pings = 0;
      await once(socket, "connect");
      socket.on("error", () => {}).write(Buffer.concat([PREFACE, HUGE_WINDOWS]));
      socket.write(headerFrames(1, { ...head, "content-type": "application/grpc" }));
      socket.write(h2frame(DATA, END_STREAM, 1, request));
      socket.on("data", (chunk) => {
        log.add(chunk);
        for (const { payload } of log.on(PING).slice(pings)) socket.write(h2frame(PING, ACK, 0, payload));
        pings = log.on(PING).length;
      });
      await scene.time.sleep(70_000);
      socket.destroy();
      expect(log.status(1)).toBe("0");
    }));
});

test("a server that stalls amid more large responses than the client has room for loses none of them", () =>
  Scene.play(async (scene) => {
    const backend = await scene.serve(undefined, { limits: { maxBufferedBytes: 1024 * MIB } });
    const client = scene.connect([backend], { retry: false });
    const calls = range(60).map(() => scene.timed(client.write({ replyBytes: 4_000_000 })));
    await Promise.race(calls);
    backend.host.frozenUntil = scene.time.now + 8000;
    expect(new Set((await Promise.all(calls)).map(({ status }) => status))).toEqual(new Set(["OK"]));
  }));

describe("the health watch", () => {
  test("loses no call while a proxy moves it from replica to replica, however often", () =>
    Scene.play(async (scene) => {
      const backend = await scene.serve();
      let watches = 0;
      backend.server.add(HealthDefinition, {
        async *watch() {
          // A replica that has given notice still gets some of the new watches.
          if (watches++ % 4 === 0) yield SERVING;
          if (watches % 4 === 1) await scene.time.sleep(2000);
          yield NOT_SERVING;
          await scene.time.sleep(5000);
        },
      });
      const client = scene.connect([backend]);
      let slowest = 0;
      for (const _ of range(600)) {
        const { status, ms } = await scene.timed(client.write({}));
        slowest = Math.max(slowest, status === "OK" ? ms : Infinity);
        await scene.time.sleep(50);
      }
      expect([watches > 40, slowest < 100]).toEqual([true, true]);
    }));

  test("is opened again at once whenever one that was answered ends, but at most once a second", () =>
    Scene.play(async (scene) => {
      const backend = await scene.serve();
      let watches = 0;
      backend.server.add(HealthDefinition, {
        async *watch() {
          watches++;
          yield SERVING;
        },
      });
      await scene.connect([backend]).channel.ready();
      await scene.time.sleep(30_500);
      expect(watches).toBe(31);
    }));

  test("keeps every call from a server that really is not serving, fails them soon, and then asks seldom", () =>
    Scene.play(async (scene) => {
      const backend = await scene.serve();
      let watches = 0;
      backend.server.add(HealthDefinition, {
        async *watch(_, { signal }) {
          watches++;
          yield NOT_SERVING;
          await aborted(signal);
        },
      });
      const client = scene.connect([backend]);
      const [hasty, first] = await Promise.all(
        [300, 30_000].map((timeoutMs) => scene.timed(client.write({}, { timeoutMs }))),
      );
      expect([hasty.status, first.status, first.ms < 1600]).toEqual(["UNAVAILABLE", "UNAVAILABLE", true]);
      watches = 0;
      for (const _ of range(600)) {
        expect(await scene.timed(client.write({}))).toEqual({ status: "UNAVAILABLE", ms: expect.closeTo(0, 0) });
        await scene.time.sleep(100);
      }
      expect([backend.calls, watches <= 12, scene.network.socketsOf(scene.home).length]).toEqual([0, true, 1]);
    }));

  test("has the channel's credentials where a server wants them", () =>
    Scene.play(async (scene) => {
      const [guarded, other] = await scene.serveIn(1, 1);
      guarded.server.add(HealthDefinition, {
        async *watch(_, { metadata, signal }) {
          if (metadata.get("authorization") !== "Bearer for Watch") throw new RpcError(Status.UNAUTHENTICATED, "");
          yield NOT_SERVING;
          await aborted(signal);
        },
      });
      const client = scene.connect([guarded, other], { credentials: async ({ method }) => `for ${method.name}` });
      for (const _ of range(10)) await client.write({});
      expect([guarded.calls, other.calls]).toEqual([0, 10]);
      // Without any, the server will not say, and so counts as serving.
      expect((await scene.connect([guarded]).write({})).index).toBe(guarded.index);
    }));
});
