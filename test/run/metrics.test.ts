import { expect, test } from "vitest";
import { createServer } from "wirebeat";
import { Hub } from "../../src/server/workers/hub.js";
import { KEY } from "../../src/server/workers/messages.js";
import { closedLater } from "../support/cleanup.js";
import { range, recordingLogger } from "../support/toolkit.js";

function board() {
  const warnings = [];
  const logger = { ...recordingLogger(), warn: (_, message) => warnings.push(message) };
  const { metrics } = closedLater(createServer({ logger }));
  const lines = async () => (await metrics.text()).split("\n").filter((line) => line.startsWith("shop_"));
  return { metrics, lines, warnings };
}

test("counters and histograms are scraped in Prometheus's format, with callers' text escaped", async () => {
  const { metrics, lines, warnings } = board();
  const visits = metrics.counter({ name: "shop_visits_total", help: "Visits." });
  expect(await lines()).toEqual(["shop_visits_total 0"]);
  const orders = metrics.counter({ name: "shop_orders_total", help: "Orders.", labels: ["city"] });
  const items = metrics.histogram({ name: "shop_items", help: "Items.", labels: ["gift"], buckets: [1, 5] });
  for (const amount of [undefined, 2.5, -1, Number.NaN]) visits.add(amount);
  orders.add(1, { city: 'a"} 9\nshop_forged \\' });
  orders.add(1, { city: "x".repeat(500) });
  for (const value of [1, 5, 6, Infinity]) items.record(value, { gift: true });
  expect(await lines()).toEqual([
    "shop_visits_total 3.5",
    String.raw`shop_orders_total{city="a\"} 9\nshop_forged \\"} 1`,
    `shop_orders_total{city="${"x".repeat(128)}"} 1`,
    'shop_items_bucket{gift="true",le="1"} 1',
    'shop_items_bucket{gift="true",le="5"} 2',
    'shop_items_bucket{gift="true",le="+Inf"} 3',
    'shop_items_sum{gift="true"} 12',
    'shop_items_count{gift="true"} 3',
  ]);
  expect(warnings).toEqual([expect.stringMatching(/^shop_visits_total takes/), expect.stringMatching(/^shop_items/)]);
});

test("label sets past the limit are counted together, and nothing is lost", async () => {
  const { metrics, lines, warnings } = board();
  const orders = metrics.counter({ name: "shop_orders_total", help: "Orders.", labels: ["user"] });
  for (const user of [...range(1500), 0]) orders.add(1, { user });
  const scraped = await lines();
  expect([scraped.length, scraped[0], scraped.at(-1), warnings.length]).toEqual([
    1001,
    'shop_orders_total{user="0"} 2',
    'shop_orders_total{user="(other)"} 500',
    1,
  ]);
});

test("what ended workers leave behind keeps to the same limit", async () => {
  const hub = new Hub();
  const join = (send = (_) => {}) => {
    const worker = { send } as never;
    hub.handle(worker, { is: "limit", maxConnections: 1 });
    return worker;
  };
  for (const generation of range(3)) {
    const { metrics } = board();
    const orders = metrics.counter({ name: "shop_orders_total", help: "Orders.", labels: ["user"] });
    for (const user of range(800)) orders.add(1, { user: `${generation}.${user}` });
    const worker = join();
    hub.handle(worker, { is: "snapshot", families: await (metrics as any).snapshot() });
    hub.remove(worker);
  }
  const gathered = await new Promise<any[]>((resolve) => {
    const worker = join(({ [KEY]: message }) => message.is === "gathered" && resolve(message.families.flat()));
    hub.handle(worker, { is: "gather" });
    hub.handle(worker, { is: "snapshot", families: [] });
  });
  const { values } = gathered.find(({ name }) => name === "shop_orders_total");
  expect([values.length, values.at(-1)]).toEqual([1001, { labels: { user: "(other)" }, value: 1400 }]);
});

test("a metric that would spoil the scrape is refused", () => {
  const { metrics } = board();
  const help = "Help.";
  metrics.histogram({ name: "shop_items", help });
  expect(() => metrics.counter({ name: "shop_items_count", help })).toThrow("already a metric");
  expect(() => metrics.gauge({ name: "shop_items_sum", help }, () => 1)).toThrow("already a metric");
  expect(() => metrics.counter({ name: "wirebeat_calls_total", help })).toThrow("the server's own");
  expect(() => metrics.counter({ name: "shop-orders", help })).toThrow("letters, digits and _");
  expect(() => metrics.counter({ name: "a" } as never)).toThrow("options.help");
  expect(() => metrics.histogram({ name: "a", help, labels: ["le"] })).toThrow('other than "le"');
  expect(() => metrics.histogram({ name: "a", help, buckets: [2, 1] })).toThrow("rising order");
});
