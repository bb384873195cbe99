import { type ChannelOptions, Status } from "wirebeat";
import type { Plan } from "./caller.js";
import type { Dice } from "./dice.js";
import type { Method } from "./service.js";
import type { World } from "./world.js";

// What callers do. Each workload adds its own callers, and resolves once their calls have ended.

const METHODS: Method[] = ["read", "write", "relay", "download", "upload", "chat"];
const FAILURES = [Status.UNAVAILABLE, Status.UNIMPLEMENTED, Status.INTERNAL, Status.NOT_FOUND];
const MINUTE = 60_000;
// The other fields of a message take less than this.
const FIELD_BYTES = 64;

function someOptions(dice: Dice): ChannelOptions {
  return {
    ...(dice.chance(0.3) && { compression: "gzip" }),
    ...(dice.chance(0.2) && { hedge: { delayMs: dice.spread(5, 500), maxAttempts: dice.between(2, 3) } }),
    ...(dice.chance(0.2) && { retry: false }),
    ...(dice.chance(0.2) && { waitForReady: true }),
    ...(dice.chance(0.4) && { balancing: dice.pick(["failover"] as const) }),
  };
}

function somePlan(dice: Dice, maxBytes: number): Plan {
  const method = dice.pick(METHODS);
  const size = () => (dice.chance(0.05) ? maxBytes : dice.spread(1, maxBytes));
  const plan: Plan = { method, timeoutMs: 10 * MINUTE, requestBytes: size(), replyBytes: size() };
  if (method === "upload" || method === "chat") plan.requests = dice.spread(1, 8);
  if (method === "download") plan.replies = dice.spread(1, 8);
  if (dice.chance(0.5)) plan.workMs = dice.spread(1, 800);
  if (dice.chance(0.1)) plan.failWith = dice.pick(FAILURES);
  if (dice.chance(0.1)) plan.cancelAfterMs = dice.spread(1, 1000);
  if (dice.chance(0.15)) Object.assign(plan, { timeoutMs: dice.spread(1, 2000), rushed: true });
  if (dice.chance(0.1) && (method === "download" || method === "chat")) plan.pauseMs = dice.spread(10, 3000);
  return plan;
}

async function spreadOut(world: World, dice: Dice, count: number, overMs: number, call: () => Promise<void>) {
  const calls = Array.from({ length: count }, () => world.time.sleep(dice.between(0, overMs)).then(call));
  await Promise.all(calls);
}

/** How many of the largest messages come to a few budgets on every replica. */
function tooMany({ limits, replicas }: World, dice: Dice) {
  const budgets = limits.maxMessageBytes > 2 ** 20 ? 1.5 : dice.between(2, 4) * replicas.length;
  return Math.round((budgets * limits.maxBufferedBytes) / limits.maxMessageBytes);
}

export const WORKLOADS: Record<string, (world: World, dice: Dice) => Promise<unknown>> = {
  async mixed(world, dice) {
    const caller = world.addCaller("mixed", someOptions(dice));
    const call = () => caller.call(somePlan(dice, world.limits.maxMessageBytes - FIELD_BYTES));
    await spreadOut(world, dice, dice.between(20, 100), MINUTE, call);
  },

  async narrow(world, dice) {
    const link = { bytesPerMs: dice.spread(33, 300), delayMs: dice.spread(20, 300) };
    const caller = world.addCaller("narrow", { ...someOptions(dice), hedge: false }, link);
    const maxBytes = 256 * 1024 - FIELD_BYTES;
    const call = () => {
      const large = dice.chance(0.5) && { [dice.pick(["requestBytes", "replyBytes"])]: maxBytes };
      return caller.call({ ...somePlan(dice, maxBytes), ...large });
    };
    await spreadOut(world, dice, dice.between(2, 8), MINUTE / 4, call);
  },

  /** Megabytes wait in the kernel's buffers, with every probe behind them. */
  async slowUpload(world, dice) {
    const link = { bytesPerMs: dice.spread(33, 100), delayMs: dice.spread(20, 300), bufferBytes: 8 * 2 ** 20 };
    const caller = world.addCaller("narrow", {}, link);
    await world.time.sleep(dice.between(0, MINUTE / 2));
    const requestBytes = 256 * 1024 - FIELD_BYTES;
    await caller.call({ method: "upload", requests: dice.between(4, 12), requestBytes, timeoutMs: 10 * MINUTE });
  },

  async burst(world, dice) {
    const options = { ...someOptions(dice), hedge: false } as const;
    const callers = Array.from({ length: dice.pick([1, 1, 3, 12]) }, () => world.addCaller("burst", options));
    const bytes = dice.between(world.limits.maxMessageBytes / 2, world.limits.maxMessageBytes - FIELD_BYTES);
    const [requestBytes, replyBytes] = dice.pick([
      [bytes, 1],
      [1, bytes],
      [bytes, bytes],
    ]);
    const method = dice.pick(METHODS);
    const workMs = dice.pick([0, dice.spread(1, 500)]);
    // Answers that come later than their handlers began cannot be foreseen. They may fill the budget twice, at most.
    const unforeseen = replyBytes > requestBytes && (workMs > 0 || method === "relay" || method === "upload");
    const count = unforeseen ? Math.round((1.2 * world.limits.maxBufferedBytes) / bytes) : tooMany(world, dice);
    world.answersInBulk ||= replyBytes > 1 && (unforeseen || workMs > 0 || method === "relay");
    await world.time.sleep(dice.between(0, MINUTE / 2));
    const plan = { method, requestBytes, replyBytes, workMs, timeoutMs: 10 * MINUTE };
    world.tell(`${count} calls at once of ${JSON.stringify(plan)}`);
    await Promise.all(Array.from({ length: count }, (_, index) => callers[index % callers.length].call(plan)));
  },

  async unread(world, dice) {
    const caller = world.addCaller("unread");
    const replyBytes = world.limits.maxMessageBytes - FIELD_BYTES;
    const count = tooMany(world, dice);
    await world.time.sleep(dice.between(0, MINUTE / 2));
    // Handlers that take a while have all begun before any has answered.
    const workMs = dice.pick([0, 0, 200]);
    world.answersInBulk ||= workMs > 0;
    world.tell(`${count} downloads that nobody reads, which begin after ${workMs} ms`);
    // Such a reader may lose its calls.
    world.excuse(Infinity, (outcome) => outcome.caller === caller);
    // Behind a proxy its connection is everyone's, and where it overfills that, the others' downloads wait for it.
    if (world.proxy && workMs > 0) world.excuse(MINUTE, ({ method }) => method === "download");
    const plan = { method: "download", replies: 1000, replyBytes, workMs, timeoutMs: MINUTE, pauseMs: MINUTE } as const;
    await Promise.all(Array.from({ length: count }, () => caller.call(plan)));
  },

  async crowd(world, dice) {
    const caller = world.addCaller("crowd");
    const method = dice.pick(["read", "write", "download"] as const);
    const metadataBytes = dice.pick([0, 0, 0, 16_000]);
    const count = dice.spread(100, 1900);
    await world.time.sleep(dice.between(0, MINUTE / 2));
    await caller.call({ method, timeoutMs: MINUTE, replyBytes: dice.pick([1, world.limits.maxMessageBytes - 64]) });
    const plan = { method, metadataBytes, workMs: dice.spread(100, 1500), timeoutMs: 8000 };
    world.tell(`${count} small calls at once of ${JSON.stringify(plan)}`);
    await Promise.all(Array.from({ length: count }, () => caller.call(plan)));
  },

  async lull(world, dice) {
    const caller = world.addCaller("lull", someOptions(dice));
    const long = caller.call({ method: "write", workMs: dice.spread(1000, 20 * MINUTE), timeoutMs: Infinity });
    await spreadOut(world, dice, 3, dice.pick([5, 65]) * MINUTE, () => caller.call(somePlan(dice, 1000)));
    await long;
  },
};

/** Small calls at a steady pace, with default options. They show whether the service can be used by someone else. */
export async function bystander(world: World, dice: Dice, forMs: number) {
  const caller = world.addCaller("bystander");
  const calls = [];
  for (const until = world.time.now + forMs; world.time.now < until; await world.time.sleep(300)) {
    const method = dice.pick(["read", "read", "write", "download"] as const);
    const bytes = dice.chance(0.1) ? world.limits.maxMessageBytes / 4 : 10;
    calls.push(caller.call({ method, requestBytes: bytes, replyBytes: bytes, timeoutMs: 8000 }));
  }
  await Promise.all(calls);
}
