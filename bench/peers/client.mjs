// node bench/peers/client.mjs KIND WORK ADDRESS calls the order service. It reads a number of seconds from each line of
// standard input, works for that long, and prints what it did. Any failure or wrong reply ends it.
import { createInterface } from "node:readline";
import { CHUNK_BYTES, RAMP_MS } from "./bulk.mjs";
import { CLIENTS, DEADLINE_MS } from "./order-clients.mjs";
import { ORDERS, totalOf } from "./sample-orders.mjs";

const STREAMED = { count: 5000, size: 64 };

function check(right) {
  if (!right) throw new Error("wrong reply");
}

/** Keeps `callers` loops of `call` going. It resolves to how many calls or messages it stands for. */
async function repeat(seconds, callers, call) {
  const startedAt = performance.now();
  let count = 0;
  async function loop() {
    while (performance.now() - startedAt < seconds * 1000) {
      const done = await call();
      count += done;
    }
  }
  await Promise.all(Array.from({ length: callers }, loop));
  return { count, seconds: (performance.now() - startedAt) / 1000 };
}

function placing(order, callers) {
  const total = totalOf(order);
  let id = order.id;
  return (client, seconds) =>
    repeat(seconds, callers, async () => {
      const request = { ...order, id: id++ };
      const reply = await client.place(request);
      // Comparing every field would be measured as the client's own time.
      check(reply.id === request.id && reply.total === total && totalOf(reply) === total);
      check(reply.address.city === order.address.city);
      return 1;
    });
}

const WORK = {
  small: placing(ORDERS.small, 64),
  order: placing(ORDERS.order, 64),
  serial: placing(ORDERS.small, 1),

  up: (client, seconds) =>
    repeat(seconds, 1, async () => {
      const { count, bytes } = await client.upload({ data: Buffer.alloc(STREAMED.size, "x") }, STREAMED.count);
      check(count === STREAMED.count && bytes === BigInt(count * STREAMED.size));
      return count;
    }),

  down: (client, seconds) =>
    repeat(seconds, 1, async () => {
      let count = 0;
      await client.download(STREAMED, ({ data }) => {
        check(data.length === STREAMED.size);
        count++;
        return true;
      });
      check(count === STREAMED.count);
      return count;
    }),

  /** One long download. It counts the bytes that come once its ramp is over. */
  async bulk(client, seconds) {
    const expected = Buffer.alloc(CHUNK_BYTES, "x");
    const startedAt = performance.now();
    let [count, ms, steadyAt] = [0, 0, undefined];
    function take({ data }) {
      check(expected.equals(data));
      const now = performance.now();
      if (steadyAt !== undefined) [count, ms] = [count + data.length, now - steadyAt];
      else if (now - startedAt >= RAMP_MS) steadyAt = now;
      return ms < seconds * 1000;
    }
    await client.download({ count: 2 ** 32 - 1, size: CHUNK_BYTES }, take, seconds * 1000 + DEADLINE_MS);
    check(ms >= seconds * 1000);
    return { count, seconds: ms / 1000 };
  },
};

const [kind, work, address] = process.argv.slice(2);
if (!CLIENTS[kind] || !WORK[work] || !address)
  throw new Error(`usage: client.mjs ${Object.keys(CLIENTS).join("|")} ${Object.keys(WORK).join("|")} ADDRESS`);
// A process that a signal kills writes no CPU profile.
for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => process.exit());
const client = await CLIENTS[kind](address);
for await (const line of createInterface(process.stdin)) {
  console.log(JSON.stringify(await WORK[work](client, Number(line))));
}
process.exit();
