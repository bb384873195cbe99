// node bench/peers/order-server.mjs KIND serves orders and prints its address. Each kind loads only its own library.
import { readFileSync } from "node:fs";
import { OrderServiceDefinition } from "../../.tools/bench/contract/orders.mjs";
import { CERTIFICATE, DESCRIPTORS, KEY } from "../built.mjs";
import { totalOf } from "./sample-orders.mjs";

const PROTO = "bench/protos/bench/v1/orders.proto";

function place(order) {
  order.total = totalOf(order);
  return order;
}

async function upload(chunks) {
  let [count, bytes] = [0, 0];
  for await (const { data } of chunks) {
    count++;
    bytes += data.length;
  }
  return { count, bytes: BigInt(bytes) };
}

async function* download({ count, size }) {
  const chunk = { data: Buffer.alloc(size, "x") };
  for (let sent = 0; sent < count; sent++) yield chunk;
}

async function wirebeat(options) {
  const { createServer, withDescriptors } = await import("wirebeat");
  const service = withDescriptors(OrderServiceDefinition, readFileSync(DESCRIPTORS));
  return createServer(options).add(service, { place, upload, download }).listen("127.0.0.1:0");
}

/** One program, but for where its Server comes from. */
async function protoLoader(Server) {
  const [{ ServerCredentials }, { loadSync }] = [await import("@grpc/grpc-js"), await import("@grpc/proto-loader")];
  const definitions = loadSync(PROTO, { longs: String, enums: String, defaults: true, oneofs: true });
  const server = new Server();
  server.addService(definitions["bench.v1.OrderService"], { place: (call, done) => done(null, place(call.request)) });
  return new Promise((resolve, reject) =>
    server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (error, port) =>
      error ? reject(error) : resolve(`127.0.0.1:${port}`),
    ),
  );
}

const KINDS = {
  async "grpc-js"() {
    const { serveGrpcJs } = await import("./grpc-js.mjs");
    const port = await serveGrpcJs(OrderServiceDefinition, { place: (call, done) => done(null, place(call.request)) });
    return `127.0.0.1:${port}`;
  },
  "proto-loader": async () => protoLoader((await import("@grpc/grpc-js")).Server),
  compat: async () => protoLoader((await import("wirebeat/grpc-js")).Server),
  wirebeat: () => wirebeat(),
  tls: () => wirebeat({ tls: { cert: readFileSync(CERTIFICATE), key: readFileSync(KEY) } }),
  async "code-first"() {
    const [{ createServer }, { OrderService }] = [await import("wirebeat"), await import("./code-first-orders.mjs")];
    return createServer().add(OrderService, { place }).listen("127.0.0.1:0");
  },
  "grpc-js-engine": () => wirebeat({ engine: "grpc-js" }),
};

const start = KINDS[process.argv[2]];
if (!start) throw new Error(`the kinds are ${Object.keys(KINDS).join(", ")}`);
// A process that a signal kills writes no CPU profile.
for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => process.exit());
console.log(await start());
