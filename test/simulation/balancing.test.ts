import { describe, expect, test } from "vitest";
import { type ChannelOptions, RpcError, Status } from "wirebeat";
import { Affinity } from "../../src/client/balancing/affinity.js";
import { aborted, collect, range, tally } from "../support/toolkit.js";
import { Scene } from "./scene.js";

const LEAST: ChannelOptions = { balancing: "least-loaded" };
const ignore = () => {};
const sum = (counts: number[]) => counts.reduce((total, count) => total + count, 0);

/** Each backend's share of the calls that begin while `work` runs. */
async function sharesOf(backends: { calls: number }[], work: () => Promise<unknown>) {
  const before = backends.map(({ calls }) => calls);
  await work();
  const counts = backends.map(({ calls }, at) => calls - before[at]);
  return counts.map((count) => count / sum(counts));
}

/** Callers that each make one call after another. Returns how many succeeded in that time. */
async function loop({ time }: Scene, callers: number, ms: number, call: () => Promise<unknown>) {
  const until = time.now + ms;
  let done = 0;
  for (const _ of range(callers))
    void (async () => {
      while (time.now < until) await call().then(() => done++, ignore);
    })();
  await time.sleep(ms);
  return done;
}

async function steady({ time }: Scene, perSecond: number, ms: number, call: () => Promise<unknown>) {
  for (const until = time.now + ms; time.now < until; await time.sleep(1000 / perSecond)) call().catch(ignore);
}

describe("least-loaded", () => {
  test("gives looping callers five times round robin's calls where one backend in five is slow", () =>
    Scene.play(async (scene) => {
      const backends = await scene.serveIn(200, 5, 5, 5, 5);
      const [plain, least] = [scene.connect(backends), scene.connect(backends, LEAST)];
      const usual = await loop(scene, 20, 1500, () => plain.write({}));
      await scene.time.sleep(500);
      let done = 0;
      const [slow] = await sharesOf(backends, async () => {
        done = await loop(scene, 20, 1500, () => least.write({}));
      });
      expect(done / usual).toBeGreaterThan(5);
      expect(slow).toBeLessThan(0.01);
    }));

  test.each([20, 200])("at %i calls a second, spares a slow backend, and gives its share back within 15 s", (rate) =>
    Scene.play(async (scene) => {
      const backends = await scene.serveIn(5, 5, 5, 5, 5);
      const client = scene.connect(backends, LEAST);
      const run = (ms) => sharesOf(backends, () => steady(scene, rate, ms, () => client.write({})));
      await run(1000);
      backends[0].work = () => scene.time.sleep(200);
      expect((await run(200_000 / Math.sqrt(rate)))[0]).toBeLessThan(0.01);
      backends[0].work = backends[1].work;
      await run(10_000);
      for (const share of await run(5000)) expect(share).toBeGreaterThan(0.1);
    }),
  );

  test.each(["UNAVAILABLE", "RESOURCE_EXHAUSTED", "PERMISSION_DENIED"])(
    "does not favour a backend that fails fast with %s, and takes it back",
    (status) =>
      Scene.play(async (scene) => {
        const backends = await scene.serveIn(20, 20, 20, 20, 20);
        backends[0].work = () => Promise.reject(new RpcError(Status[status], ""));
        const client = scene.connect(backends, { ...LEAST, ejection: false });
        const run = (callers, ms) => sharesOf(backends, () => loop(scene, callers, ms, () => client.write({})));
        expect((await run(20, 2000))[0]).toBeLessThan(0.03);
        backends[0].work = backends[1].work;
        await run(2, 10_000);
        expect((await run(20, 500))[0]).toBeGreaterThan(0.15);
      }),
  );

  test("does not favour a backend that fails every other call at once", () =>
    Scene.play(async (scene) => {
      const backends = await scene.serveIn(20, 20, 20, 20, 20);
      const [flaky, sound] = backends;
      flaky.work = (call) => (flaky.calls % 2 ? Promise.reject(new RpcError(Status.INTERNAL, "")) : sound.work(call));
      const client = scene.connect(backends, LEAST);
      const [share] = await sharesOf(backends, () => loop(scene, 20, 2000, () => client.write({})));
      expect(share).toBeLessThan(0.1);
    }));

  test.each([30_000, Infinity])("keeps looping callers going past a hung backend, with a timeout of %d", (timeoutMs) =>
    Scene.play(async (scene) => {
      const backends = await scene.serveIn(200, 200, 200, 200, 200);
      backends[0].work = ({ signal }) => aborted(signal);
      const client = scene.connect(backends, { ...LEAST, timeoutMs });
      const unhindered = (20 * 60_000) / 200;
      expect((await loop(scene, 20, 60_000, () => client.write({}))) / unhindered).toBeGreaterThan(0.6);
    }),
  );

  test("spreads long streams, and lets them neither repel calls nor count as slow answers", () =>
    Scene.play(async (scene) => {
      const backends = await scene.serveIn(5, 5, 5, 5);
      for (const each of backends) each.work = ({ method }) => scene.time.sleep(method.responseStream ? 20_000 : 5);
      const client = scene.connect(backends, LEAST);
      const open = async (options?) => {
        for (const _ of range(100)) collect(client.download({}, options)).catch(ignore);
        await scene.time.sleep(200);
      };
      const calls = () => sharesOf(backends, () => loop(scene, 8, 500, () => client.write({})));
      for (const share of await sharesOf(backends, open)) expect(Math.abs(share - 0.25)).toBeLessThan(0.04);
      await scene.time.sleep(21_000);
      expect(await sharesOf(backends, () => open({ affinityKey: "all on one" }))).toContain(1);
      for (const share of await calls()) expect(share).toBeGreaterThan(0.2);
      await scene.time.sleep(20_000);
      for (const share of await calls()) expect(share).toBeGreaterThan(0.2);
    }));
});

describe("affinityKey", () => {
  const KEYS = range(200).map((at) => `user-${at}`);
  const owners = (client) =>
    Promise.all(KEYS.map(async (affinityKey) => (await client.write({}, { affinityKey })).index as number));

  test("leads every client to the same backend from its first call, whatever its balancing and its order", () =>
    Scene.play(async (scene) => {
      const backends = await scene.serveIn(1, 1, 1, 1);
      // It connects later than the first calls would wait for it otherwise.
      scene.network.link(scene.home.address, backends[2].host.address).delayMs = 150;
      const first = await owners(scene.connect(backends));
      expect(Math.min(...backends.map(({ calls }) => calls))).toBeGreaterThan(30);
      for (const balancing of ["round-robin", "least-loaded", "failover"] as const)
        expect(await owners(scene.connect(backends.toReversed(), { balancing }))).toEqual(first);
    }));

  test("moves only the keys of a backend that leaves, and gives them back", () =>
    Scene.play(async (scene) => {
      const backends = await scene.serveIn(1, 1, 1, 1);
      const [{ server, index }] = backends;
      const client = scene.connect(backends);
      const before = await owners(client);
      server.health.set("", false);
      await scene.time.sleep(10);
      const during = await owners(client);
      expect(during.map((owner, at) => owner !== before[at])).toEqual(before.map((owner) => owner === index));
      expect(new Set(during.filter((_, at) => before[at] === index)).size).toBe(3);
      server.health.set("", true);
      await scene.time.sleep(10);
      expect(await owners(client)).toEqual(before);
    }));

  test("stays with a backend while that renews its connection, and waits little for one that never answers", () =>
    Scene.play(async (scene) => {
      const serve = () => scene.serve(() => scene.time.sleep(2), { limits: { maxConnectionAgeMs: 300 } });
      const backends = [await serve(), await serve()];
      const client = scene.connect(backends);
      const shares = await sharesOf(backends, () => loop(scene, 1, 700, () => client.write({}, { affinityKey: 7n })));
      expect(shares.toSorted()).toEqual([0, 1]);
      backends[shares.indexOf(1)].host.frozenUntil = scene.time.now + 10_000;
      const { status, ms } = await scene.timed(scene.connect(backends).write({}, { affinityKey: 7 }));
      expect([status, ms < 2100]).toEqual(["OK", true]);
      await expect(client.write({}, { affinityKey: {} as never })).rejects.toThrow(/^affinityKey must be/);
    }));

  test("is even over 1,000 backends, and one more takes only its own share", () => {
    const all: any[] = range(1001).map((at) => ({
      endpoint: { address: { host: `10.0.${at >> 8}.${at & 255}`, port: 1 } },
    }));
    const [fewer, more] = [new Affinity(all.slice(1), all), new Affinity(all, all)];
    const keys = range(100_000).map(String);
    const before = keys.map((key) => fewer.ownerOf(key));
    const counts = Object.values(tally(before.map(({ endpoint }) => endpoint.address.host)));
    expect([counts.length, Math.min(...counts) > 55, Math.max(...counts) < 145]).toEqual([1000, true, true]);
    const moved = keys.map((key) => more.ownerOf(key)).filter((owner, at) => owner !== before[at]);
    expect([new Set(moved), moved.length < 145]).toEqual([new Set([all[0]]), true]);
  });
});
