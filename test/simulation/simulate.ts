import { createHash } from "node:crypto";
import { checkCalls, checkClosed, checkDeserted, checkIdle, memoryWatch } from "./checks.js";
import { Dice } from "./dice.js";
import { FAULTS, slowLookups } from "./faults.js";
import { VirtualTime } from "./time.js";
import { bystander, WORKLOADS } from "./workloads.js";
import { World } from "./world.js";

const MINUTE = 60_000;

/** Faults come one after another, so that each can say what it excuses. */
async function injectFaults(world: World, dice: Dice) {
  // A world with only a few kinds of fault meets each more often than one with all of them would.
  const kinds = Object.keys(FAULTS).filter(() => dice.chance(0.25));
  for (const until = world.time.now + MINUTE; kinds.length > 0; ) {
    await world.time.sleep(dice.spread(500, 20_000));
    if (world.time.now > until) return;
    await FAULTS[dice.pick(kinds)](world, dice);
  }
}

async function live(world: World, dice: Dice) {
  const { time, replicas, proxy } = world;
  for (const replica of replicas) await replica.start();
  await proxy?.start(replicas);
  if (world.naming !== "addresses" && dice.chance(0.15)) slowLookups(world, dice);
  time.watch = memoryWatch(world);

  const light = ["mixed", "mixed", "narrow", "slowUpload", "lull"].filter(() => dice.chance(0.4));
  const heavy = dice.chance(0.5) ? [dice.pick(["burst", "burst", "unread", "crowd"])] : [];
  await Promise.all([
    bystander(world, dice.fork(), 1.5 * MINUTE),
    ...[...light, ...heavy].map((name) => WORKLOADS[name](world, dice.fork())),
    injectFaults(world, dice.fork()),
  ]);

  // Long enough for the slowest handler, and for a server's keepalive to find a caller that has vanished.
  const lingers = light.includes("lull") || world.callers.some(({ name }) => name === "narrow");
  await time.sleep((lingers ? 21 : 8) * MINUTE);
  checkCalls(world);
  checkIdle(world);
  await Promise.all(world.callers.map(({ channel, host }) => time.on(host, () => channel.close())));
  await time.sleep(8 * MINUTE);
  checkDeserted(world);
  await proxy?.stop();
  for (const replica of replicas) await replica.stop();
  await time.sleep(MINUTE);
  checkClosed(world);
}

/** Runs the world of one seed. The same seed gives the same `digest`, of every call's times and status. */
export async function simulate(seed: number) {
  const dice = new Dice(seed);
  const time = new VirtualTime();
  const world = new World(time, dice.fork());
  await world.network
    .run(() => time.run(dice.fork().next, () => live(world, dice)))
    .catch((error) => world.complain(`the world did not come to its end: ${error.stack}`));
  const trace = world.outcomes.map(({ startedAt, endedAt, code, message }) => [startedAt, endedAt, code, message]);
  return {
    problems: world.problems,
    story: world.story,
    calls: world.outcomes.length,
    virtualMs: time.now,
    digest: createHash("sha256").update(JSON.stringify(trace)).digest("hex"),
  };
}
