import { EventEmitter, on } from "node:events";
import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import { network } from "../../src/wire/network.js";
import { range } from "../support/toolkit.js";
import { PORT } from "./cluster.js";
import { Scene } from "./scene.js";

const IDLE_MS = 31 * 60_000;
const answerer = async (client) => (await client.write({}, { waitForReady: true })).index;

test.each([5100, 20_000])("a lookup or a resolver that takes %i ms is used, and lookups do not pile up", (ms) =>
  Scene.play(async (scene) => {
    const { host, address } = await scene.serve();
    let [open, most] = [0, 0];
    network.lookUp = async () => {
      most = Math.max(most, ++open);
      await scene.time.sleep(ms);
      open--;
      return [host.address];
    };
    for (const targets of [`slow.test:${PORT}`, () => scene.time.sleep(ms).then(() => [address])]) {
      const client = scene.connect(targets);
      const patient = scene.timed(answerer(client));
      await expect(client.write({})).rejects.toThrow(/no answer within 5000 ms/);
      expect(await patient).toEqual({ status: "OK", ms: expect.closeTo(ms, -2) });
    }
    await scene.time.sleep(60_000);
    expect(most).toBeLessThanOrEqual(2);
  }),
);

test("a late answer does not undo a newer one", () =>
  Scene.play(async (scene) => {
    const [old, current] = await scene.serveIn(1, 1);
    let asked = 0;
    const client = scene.connect(() =>
      asked++ ? [current.address] : scene.time.sleep(7000).then(() => [old.address]),
    );
    await answerer(client);
    await scene.time.sleep(3000);
    expect(await answerer(client)).toBe(current.index);
  }));

test("two names at one address are two backends", () =>
  Scene.play(async (scene) => {
    const seen = [];
    const { host } = await scene.serve((call) => seen.push(call.head.authority.split(".")[0]));
    for (const name of ["blue.test", "green.test"]) scene.network.names.set(name, [host.address]);
    let names = ["blue"];
    const client = scene.connect(() => names.map((name) => `${name}.test:${PORT}`), { refreshMs: 100 });
    for (names of [["blue"], ["green"], ["blue", "green"]]) {
      await scene.time.sleep(200);
      for (const _ of range(2)) await client.write({});
      expect(new Set(seen.splice(0))).toEqual(new Set(names));
    }
  }));

describe("a resolver that pushes", () => {
  test("is followed at once, outlasts bad lists and an idle channel, and is closed with the channel", () =>
    Scene.play(async (scene) => {
      const [a, b] = await scene.serveIn(1, 1);
      const registry = new EventEmitter();
      const client = scene.connect(on(registry, "targets"));
      const push = (...list: unknown[]) => registry.emit("targets", ...list) && scene.time.sleep(5);
      await expect(client.write({})).rejects.toThrow("the resolver failed: no answer within 5000 ms");
      await push(a.address);
      expect(await answerer(client)).toBe(a.index);
      await push(b.address);
      await push();
      await push("no port");
      expect(await answerer(client)).toBe(b.index);
      await scene.time.sleep(IDLE_MS);
      await push(a.address);
      expect([client.channel.state, await answerer(client)]).toEqual(["idle", a.index]);
      await client.channel.close();
      expect(registry.listenerCount("targets")).toBe(0);
      await scene.connect(on(registry, "targets")).channel.close();
      expect(registry.listenerCount("targets")).toBe(0);
    }));

  test("from a function is started again after an error, an end and an idle time, but never while it is open", () =>
    Scene.play(async (scene) => {
      const [a, b, c] = await scene.serveIn(1, 1, 1);
      let [started, closed] = [0, 0];
      const client = scene.connect(async function* () {
        try {
          yield [[a, b, c, a][started++].address];
          await scene.time.sleep(60_000);
          if (started === 1) throw new Error("the registry has gone");
          while (started === 3) yield await scene.time.sleep(60_000).then(() => [c.address]);
        } finally {
          closed++;
        }
      });
      const after = (ms) => scene.time.sleep(ms).then(() => answerer(client));
      expect([await after(0), await after(59_000), started]).toEqual([a.index, a.index, 1]);
      expect([await after(2000), await after(65_000), await after(10_000)]).toEqual([b.index, b.index, c.index]);
      await scene.time.sleep(IDLE_MS + 60_000);
      expect([started, closed]).toEqual([3, 3]);
      expect(await after(0)).toBe(a.index);
    }));

  test("leaves its last list when it ends, and is reported if it never gave one", () =>
    Scene.play(async (scene) => {
      const { address, index } = await scene.serve();
      const once = scene.connect(Readable.from([[address]]));
      await answerer(once);
      await scene.time.sleep(IDLE_MS);
      expect(await answerer(once)).toBe(index);
      await expect(scene.connect(Readable.from([])).write({})).rejects.toThrow("it ended without giving any targets");
      const broken = scene.connect(async function* () {
        throw new Error("no registry");
      });
      await expect(broken.write({})).rejects.toThrow("the resolver failed: no registry");
    }));
});
