// node bench/peers/json-server.mjs KIND serves orders as JSON and prints its address. Each kind loads only its own library.
import { totalOf } from "./sample-orders.mjs";

function place(order) {
  order.total = totalOf(order);
  return order;
}

const string = { type: "string" };
const uint32 = { type: "integer", minimum: 0, maximum: 2 ** 32 - 1 };
const object = (properties) => ({ type: "object", properties, additionalProperties: false });
const ORDER_SCHEMA = object({
  id: { type: "string", pattern: "^-?\\d{1,19}$" },
  state: { type: "string", enum: ["STATE_UNSPECIFIED", "STATE_OPEN", "STATE_PAID"] },
  address: object({ street: string, city: string, postcode: string, country: string }),
  labels: { type: "object", additionalProperties: string },
  lines: {
    type: "array",
    items: object({
      sku: string,
      title: string,
      count: uint32,
      price: uint32,
      categories: { type: "array", items: uint32 },
    }),
  },
  total: uint32,
});

/** With its defaults, so every call is counted in the metrics and against the limits. */
async function wirebeat() {
  const [{ createServer }, { OrderService }] = [await import("wirebeat"), await import("./code-first-orders.mjs")];
  return createServer().add(OrderService, { place });
}

const KINDS = {
  async fastify() {
    const app = (await import("fastify")).default();
    app.post("/v1/orders", { schema: { body: ORDER_SCHEMA, response: { 200: ORDER_SCHEMA } } }, ({ body }) =>
      place(body),
    );
    return app.listen({ host: "127.0.0.1", port: 0 });
  },
  "http-port": async () => (await import("wirebeat")).serveHttp(await wirebeat(), "127.0.0.1:0"),
  "shared-port": async () => (await wirebeat()).listen("127.0.0.1:0", { http: { metrics: true } }),
  "plain-port": async () => (await wirebeat()).listen("127.0.0.1:0"),
};

const start = KINDS[process.argv[2]];
if (!start) throw new Error(`the kinds are ${Object.keys(KINDS).join(", ")}`);
// A process that a signal kills writes no CPU profile.
for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => process.exit());
console.log(await start());
