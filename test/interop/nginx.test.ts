import { expect, test } from "vitest";
import { badFields, clientsOf, newDatabase, watching } from "../support/node.js";
import { serve } from "../support/processes.js";
import { collect, range } from "../support/toolkit.js";
import { startNginx } from "./proxies.js";

test("behind nginx, with the documented configuration, every kind of call works and a replica can leave", async () => {
  const database = await newDatabase();
  const [a, b] = await Promise.all(["a", "b"].map((name) => serve(["--server-id", name, "--database", database])));
  const address = await startNginx([a.address, b.address]);

  const { echo, customers } = clientsOf(address, { waitForReady: true, healthService: false });
  const answerers = async () => new Set(await Promise.all(range(10).map(async () => (await echo.echo({})).serverId)));
  expect(await answerers()).toEqual(new Set(["a", "b"]));
  const large = range(5).map(() => ({ payload: Buffer.alloc(1_000_000) }));
  expect((await echo.echoCollect(large)).bytes).toBe(5_000_000n);
  expect(await collect(echo.echoStream(large))).toHaveLength(5);
  expect(await badFields(customers.createCustomer({}))).toEqual(["customer"]);
  const watch = await watching((options) => customers.watchCustomers({}, options));
  await customers.createCustomer({ customer: { firstName: "A", email: "a@x.org" } });
  await expect.poll(() => watch.items.length).toBe(1);
  await a.stop("SIGTERM");
  expect(await answerers()).toEqual(new Set(["b"]));
});
