import type { Outcome } from "./caller.js";
import type { Dice } from "./dice.js";
import type { World } from "./world.js";

// What goes wrong. Each fault says which calls it excuses, and for how long.

// From the end of a fault until calls must succeed again: a connection's timeout, and the longest pause before the next.
const RECOVERY_MS = 8000;
const HOUR = 3_600_000;

// A silent connection is passed over, or has been replaced, by then.
const NOTICED_MS = 2750;
const DRAIN_MS = 9900;
const LOOKUP_PATIENCE_MS = 5000;
// These make few enough calls that the retry budget covers them all.
const LIGHT = ["bystander", "mixed", "narrow", "lull"];

/** An idempotent unary call is retried, so losing one connection must not fail it. A hedge may be lost with it. */
const cannotRetry = ({ caller: { name, options }, method }: Outcome) =>
  method !== "read" || !LIGHT.includes(name) || options.retry === false || Boolean(options.hedge);

function someConnections(world: World, dice: Dice) {
  const caller = dice.pick(world.callers);
  return { caller, sockets: world.network.socketsOf(caller.host).filter((socket) => socket.peer) };
}

export const FAULTS: Record<string, (world: World, dice: Dice) => Promise<unknown> | undefined> = {
  async reset(world, dice) {
    const { caller, sockets } = someConnections(world, dice);
    world.tell(`the connections of ${caller.name} are reset`);
    world.excuse(50, (outcome) => outcome.caller === caller && cannotRetry(outcome));
    for (const socket of sockets) for (const end of [socket, socket.peer]) end.reset();
    await world.time.sleep(1000);
  },

  async forget(world, dice) {
    const { caller, sockets } = someConnections(world, dice);
    world.tell(`a NAT forgets the connections of ${caller.name}`);
    // Only a call can show that a connection is dead, however long after. The bystander's do so at once.
    let lostUntil = caller.name === "bystander" ? world.time.now + NOTICED_MS : Infinity;
    void Promise.all(sockets.map((socket) => new Promise((closed) => socket.once("close", closed)))).then(() => {
      lostUntil = Math.min(lostUntil, world.time.now);
    });
    const now = world.time.now;
    // The bystander's downloads are sent again too, unless their responses have begun.
    const copied = ({ method, startedAt }: Outcome) =>
      caller.name === "bystander" && method === "download" && startedAt > now;
    world.excuse(
      Infinity,
      (outcome) =>
        outcome.caller === caller && outcome.startedAt <= lostUntil && cannotRetry(outcome) && !copied(outcome),
    );
    for (const socket of sockets) for (const end of [socket, socket.peer]) end.forgotten = true;
    await world.time.sleep(RECOVERY_MS);
  },

  async blackHole(world, dice) {
    const caller = dice.pick(world.callers);
    const ms = dice.spread(100, 40_000);
    world.tell(`${caller.name} is cut off for ${ms} ms`);
    world.excuse(ms + RECOVERY_MS, (outcome) => outcome.caller === caller);
    for (const { host } of world.fronts) world.linkOf(caller, host).darkUntil = world.time.now + ms;
    await world.time.sleep(ms + RECOVERY_MS);
  },

  async freeze(world, dice) {
    const replica = dice.pick(world.replicas);
    const ms = dice.spread(100, 40_000);
    world.tell(`${replica.address} freezes for ${ms} ms`);
    // A caller that keeps calling notices within seconds, and uses the other replicas.
    const hasOthers = world.fronts.length > 1;
    world.excuse(ms + RECOVERY_MS, ({ caller }) => !hasOthers || caller.name !== "bystander");
    world.excuse(NOTICED_MS);
    replica.host.frozenUntil = world.time.now + ms;
    await world.time.sleep(ms + RECOVERY_MS);
  },

  async kill(world, dice) {
    const replica = dice.pick(world.replicas);
    const ms = dice.spread(10, 20_000);
    world.tell(`${replica.address} is killed for ${ms} ms`);
    if (world.replicas.length > 1) world.excuse(50, cannotRetry);
    else world.excuse(ms + RECOVERY_MS);
    await replica.kill();
    await world.time.sleep(ms);
    await replica.start();
    await world.time.sleep(RECOVERY_MS);
  },

  async rollingRestart(world, dice) {
    for (const replica of world.replicas) {
      const downMs = dice.spread(10, 5000);
      world.tell(`${replica.address} drains, and is down for ${downMs} ms`);
      const alone = world.replicas.length === 1;
      // A drain cuts what outlasts it, and a handler cannot call its own server once that is draining.
      const cutAt = world.time.now + DRAIN_MS;
      const excuse = world.excuse(
        Infinity,
        ({ method, startedAt, endedAt }) => alone || method === "relay" || (startedAt < cutAt && endedAt >= cutAt),
      );
      await replica.stop();
      await world.time.sleep(downMs);
      await replica.start();
      excuse.to = world.time.now + (alone ? RECOVERY_MS : 0);
      await world.time.sleep(RECOVERY_MS);
    }
  },

  async replace(world, dice) {
    if (world.naming === "addresses" || world.fronts.length === 1) return;
    const replica = dice.pick(world.replicas);
    world.tell(`${replica.address} leaves DNS, and comes back`);
    world.publish(world.replicas.filter((other) => other !== replica));
    await world.time.sleep(dice.between(1000, 25_000));
    world.publish();
    await world.time.sleep(10_000 + 2 * world.network.lookupMs + 1000);
  },

  rename(world) {
    if (world.naming !== "resolver") return;
    const name = world.names.at(-1).name === "blue.test" ? "green.test" : "blue.test";
    world.tell(`the resolver now gives ${name}`);
    world.rename(name);
  },

  async lookupsFail(world, dice) {
    const ms = dice.spread(100, 30_000);
    world.tell(`lookups fail for ${ms} ms`);
    // A channel that has its addresses goes on with them, unless it is given a name that it has never looked up.
    const hasAddresses = ({ caller }: Outcome) => caller.name === "bystander" && world.names.length === 1;
    const early = world.time.now < 2000 + world.network.lookupMs;
    world.excuse(ms + RECOVERY_MS + world.network.lookupMs, (outcome) => early || !hasAddresses(outcome));
    world.network.lookupsFailUntil = world.time.now + ms;
    await world.time.sleep(ms + world.network.lookupMs + 1000);
  },

  stepWallClock(world, dice) {
    const ms = dice.pick([-1, 1]) * dice.spread(100, HOUR);
    world.tell(`the wall clock steps by ${ms} ms`);
    world.time.wallOffset += ms;
  },
};

/** Every lookup of this world takes long, so a channel's first calls may fail until one has been answered. */
export function slowLookups(world: World, dice: Dice) {
  const ms = dice.spread(1000, 12_000);
  world.tell(`each lookup takes ${ms} ms`);
  world.network.lookupMs = ms;
  if (ms < LOOKUP_PATIENCE_MS) return;
  world.excuse(Infinity, ({ caller, startedAt }) => {
    const first = world.outcomes.find((outcome) => outcome.caller === caller);
    // A new name that comes before the old one's addresses starts the wait again.
    const answeredAt = world.names.reduce(
      (at, { from }) => (from < at ? Math.max(at, from + ms) : at),
      first.startedAt + ms,
    );
    return caller.name === "lull" || startedAt < answeredAt + 100;
  });
}
