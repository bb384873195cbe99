import { join } from "node:path";
import { expect, test } from "vitest";
import { createClient, defineService, field, message, rpc, Status } from "wirebeat";
import { run } from "../support/processes.js";
import { channelTo, failure, newServer } from "../support/toolkit.js";
import { userProject } from "../support/typescript.js";

const Line = message("Line", { sku: field.string(1) });
const Order = message("Order", {
  first: field.message(1, Line),
  lines: field.message(2, Line).repeated(),
  byName: field.message(3, Line).mapBy("string"),
  due: field.date(4),
  at: field.timestamp(5),
  wait: field.duration(6),
});
const Orders = defineService("stray.v1.Orders", { put: rpc.unary(Order, Order) });

/** The same on the wire, without the meaning. */
const Time = message("Time", { seconds: field.int64(1), nanos: field.int32(2) });
const Loose = message("Loose", {
  due: field.message(4, Time),
  at: field.message(5, Time),
  wait: field.message(6, Time),
});

test("a response with a forgotten await fails its call, and the error says where it is", async () => {
  const late = Promise.resolve({ sku: "a" });
  const responses = {
    first: { first: late },
    "lines[1]": { lines: [{}, late] },
    'byName["a"]': { byName: { a: late } },
    byName: { byName: late },
  };
  const server = newServer({ exposeErrors: true }).add(Orders, { put: ({ first }) => responses[first.sku] });
  const orders = createClient(Orders, channelTo(await server.listen("127.0.0.1:0")));
  for (const sku of Object.keys(responses)) {
    const error = await failure(orders.put({ first: { sku } }));
    expect(error).toMatchObject({ code: Status.INTERNAL, message: `${sku} is a promise; await it first` });
  }
});

test.each([
  ["due", 253_402_300_799n, 999_999_999, 1n, 1],
  ["due", -62_135_596_800n, 0, -1n, -1],
  ["at", 253_402_300_799n, 999_999_999, 1n, 1],
  ["at", -62_135_596_800n, 0, -1n, -1],
  ["wait", 315_576_000_000n, 999_999_999, 1n, 1],
  ["wait", -315_576_000_000n, -999_999_999, -1n, -1],
])("%s takes %s seconds and %s nanos, and nothing beyond", (key, seconds, nanos, second, nano) => {
  const bytes = (time) => Loose.encode({ [key]: time } as never).finish();
  expect(() => Order.encode(Order.decode(bytes({ seconds, nanos })))).not.toThrow();
  for (const time of [{ seconds: seconds + second }, { seconds: second * 2n ** 62n }, { nanos: nanos + nano }]) {
    expect(() => Order.decode(bytes(time))).toThrow(/must be a (Timestamp|Duration)/);
    if (key !== "due") expect(() => Order.encode({ [key]: time } as never)).toThrow(`${key} must be a`);
  }
});

test("a Date that no Timestamp can hold is not sent", () => {
  expect(() => Order.encode({ due: new Date("+010000-01-01") } as never)).toThrow("due must be a Date in the years");
});

test("where code generation is forbidden, add and createClient say so, and generated code still works", async () => {
  const cwd = userProject({
    "main.js": `
      import { connect, createClient, createServer, defineService, Empty, rpc } from "wirebeat";
      import { EchoServiceDefinition } from "wirebeat/contracts";
      const Own = defineService("a.v1.Own", { go: rpc.unary(Empty, Empty) });
      const server = createServer({ drainNoticeMs: 0 }).add(EchoServiceDefinition, { echo: (request) => request });
      const channel = connect(await server.listen("127.0.0.1:0"));
      for (const step of [() => server.add(Own, {}), () => createClient(Own, channel)])
        try { step(); } catch (error) { console.log(error.message); }
      console.log((await createClient(EchoServiceDefinition, channel).echo({ message: "served" })).message);
      const json = connect(await server.listen("127.0.0.1:0"), { serializer: "json" });
      console.log((await createClient(EchoServiceDefinition, json).echo({ message: "as JSON" })).message);
      await Promise.all([channel.close(), json.close()]);
      await server.close();`,
  });
  const flag = "--disallow-code-generation-from-strings";
  const { stdout } = await run(process.execPath, [flag, join(cwd, "main.js")]);
  expect(stdout.trim().split("\n")).toEqual([
    expect.stringContaining(flag),
    expect.stringContaining(flag),
    "served",
    "as JSON",
  ]);
});
