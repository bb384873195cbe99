// node bench/peers/order-server.mjs KIND serves orders and prints its address. Each kind loads only its own library.
import { readFileSync } from "node:fs";
import { CERTIFICATE, KEY } from "../built.mjs";
import { generated, protobufEs, protoLoader, tsProto, tsProtoDescribed } from "./contracts.mjs";
import { totalOf } from "./sample-orders.mjs";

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

const handlers = { place, upload, download };
const withCallbacks = { place: (call, done) => done(null, place(call.request)) };

async function wirebeat(contract, options) {
  const { createServer } = await import("wirebeat");
  return createServer(options)
    .add(await contract(), handlers)
    .listen("127.0.0.1:0");
}

const KINDS = {
  async "grpc-js"() {
    const { serveGrpcJs } = await import("./grpc-js.mjs");
    return `127.0.0.1:${await serveGrpcJs(await tsProto(), withCallbacks)}`;
  },
  async "proto-loader"() {
    const { Server, ServerCredentials } = await import("@grpc/grpc-js");
    const server = new Server();
    server.addService((await protoLoader()).service, withCallbacks);
    return new Promise((resolve, reject) =>
      server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (error, port) =>
        error ? reject(error) : resolve(`127.0.0.1:${port}`),
      ),
    );
  },
  async "nice-grpc"() {
    const server = (await import("nice-grpc")).createServer();
    server.add(await tsProto(), handlers);
    return `127.0.0.1:${await server.listen("127.0.0.1:0")}`;
  },
  async "connect-node"() {
    const [{ connectNodeAdapter }, http2] = [await import("@connectrpc/connect-node"), await import("node:http2")];
    const service = await protobufEs();
    const server = http2.createServer(connectNodeAdapter({ routes: (router) => router.service(service, handlers) }));
    return new Promise((resolve) => server.listen(0, "127.0.0.1", () => resolve(`127.0.0.1:${server.address().port}`)));
  },
  wirebeat: () => wirebeat(generated),
  tls: () => wirebeat(generated, { tls: { cert: readFileSync(CERTIFICATE), key: readFileSync(KEY) } }),
  "ts-proto": () => wirebeat(tsProtoDescribed),
  async "code-first"() {
    const [{ createServer }, { OrderService }] = [await import("wirebeat"), await import("./code-first-orders.mjs")];
    return createServer().add(OrderService, { place }).listen("127.0.0.1:0");
  },
  "grpc-js-engine": () => wirebeat(generated, { engine: "grpc-js" }),
};

const start = KINDS[process.argv[2]];
if (!start) throw new Error(`the kinds are ${Object.keys(KINDS).join(", ")}`);
// A process that a signal kills writes no CPU profile.
for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => process.exit());
console.log(await start());
