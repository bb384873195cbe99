import { expect } from "vitest";
import { later } from "./cleanup.js";
import type { clientsOf } from "./node.js";
import { collect, range, tally } from "./toolkit.js";

const CALLERS = 12;
const MAX_CALLS_EACH = 50_000;

/** Keeps calls running until `finish`, which checks that none failed and that each write happened exactly once. */
export function steadyLoad(
  { echo, customers, devices, queues }: ReturnType<typeof clientsOf>,
  { writes = true, unsafeCalls = false } = {},
) {
  const answers: string[] = [];
  const failures: string[] = [];
  const written: string[] = [];
  let running = true;
  let echoOnly = false;

  async function step(name: string) {
    answers.push((await echo.echo({})).serverId);
    if (unsafeCalls && !echoOnly) await collect(echo.echoRepeat({ count: 2 }));
    if (!writes || echoOnly || Math.random() < 0.5) return;
    // A doubled create would be ALREADY_EXISTS, and a doubled update ABORTED.
    const { customer } = await customers.createCustomer({ customer: { firstName: "New", email: `${name}@x.org` } });
    await customers.updateCustomer({ customer: { ...customer, firstName: "Updated" } });
    await devices.beat({ deviceId: name });
    await queues.send({ queue: "load", messages: [{ type: name }] });
    written.push(`Updated ${name}@x.org`);
  }

  const callers = range(CALLERS).map(async (caller) => {
    for (let index = 0; running && index < MAX_CALLS_EACH; index++)
      await step(`${caller}.${index}`).catch((error) => failures.push(`${error.code} ${error.message}`));
  });
  const stop = () => {
    running = false;
    return Promise.all(callers);
  };
  later(stop);

  /** Which replicas answer the next echoes. */
  async function sample(count: number, mode?: "echo only") {
    echoOnly = mode !== undefined;
    const start = answers.length + CALLERS * 4;
    await expect.poll(() => answers.length, { timeout: 20_000 }).toBeGreaterThan(start + count);
    echoOnly = false;
    return tally(answers.slice(start, start + count));
  }

  return {
    sample,
    reaches: (names: string[]) =>
      expect.poll(async () => Object.keys(await sample(100)).sort(), { timeout: 25_000 }).toEqual(names),
    async finish() {
      await stop();
      expect(tally(failures)).toEqual({});
      const stored = (await collect(customers.exportCustomers({}))).map(
        ({ customer }) => `${customer.firstName} ${customer.email}`,
      );
      expect(stored.sort()).toEqual(written.sort());
      expect(Number((await queues.getStats({})).inbound[0]?.depth ?? 0)).toBe(written.length);
      expect(written.length > 0).toBe(writes);
    },
  };
}
