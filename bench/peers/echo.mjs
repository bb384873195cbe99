// The echo service on other libraries, with nothing added. Each gives the same replies as `wirebeat serve --server-id x`.
import { readFileSync } from "node:fs";
import { EchoServiceDefinition } from "wirebeat/contracts";

const reply = ({ message, payload }) => ({ message, payload, serverId: "x" });
const handlers = {
  echo: async (request) => reply(request),
  async *echoStream(requests) {
    for await (const request of requests) yield reply(request);
  },
};
const { echo, echoStream } = EchoServiceDefinition.methods;

const listen = (server) =>
  new Promise((resolve) => server.listen(0, "127.0.0.1", () => resolve(server.address().port)));

/** Each resolves to its port. */
export const servers = {
  async "grpc-js"() {
    const { serveGrpcJs } = await import("./grpc-js.mjs");
    return serveGrpcJs(EchoServiceDefinition, {
      echo: (call, done) => done(null, reply(call.request)),
      echoStream: (call) => call.on("data", (request) => call.write(reply(request))).on("end", () => call.end()),
    });
  },

  async "nice-grpc"() {
    const server = (await import("nice-grpc")).createServer();
    server.add({ ...EchoServiceDefinition, methods: { echo, echoStream } }, handlers);
    return server.listen("127.0.0.1:0");
  },

  async "connect-node"() {
    const [{ createFileRegistry, fromBinary }, { FileDescriptorSetSchema }, { connectNodeAdapter }, { createServer }] =
      await Promise.all(
        ["@bufbuild/protobuf", "@bufbuild/protobuf/wkt", "@connectrpc/connect-node", "node:http2"].map(
          (name) => import(name),
        ),
      );
    const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync("gen/descriptors.binpb")));
    const routes = (router) => router.service(registry.getService("echo.v1.EchoService"), handlers);
    return listen(createServer({ maxSessionMemory: 1024 }, connectNodeAdapter({ routes })));
  },

  /** The heartbeat port's peer. It only remembers each device in a Map. */
  async "node:http"() {
    const seen = new Map();
    const server = (await import("node:http")).createServer((request, response) => {
      seen.set(request.headers["device-id"], Date.now());
      response.writeHead(204).end();
    });
    return listen(server);
  },
};
