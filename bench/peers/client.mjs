// Prints one client library's rate of unary calls, 64 at a time. Each call has the 30 s deadline that ours has by default.
import { EchoRequest, EchoServiceDefinition } from "../../dist/gen/echo/v1/echo.js";
import { grpcJsService } from "./echo.mjs";

const [name, address, seconds] = process.argv.slice(2);
const message = "x".repeat(64);

const clients = {
  async "grpc-js"() {
    const { credentials, makeGenericClientConstructor } = await import("@grpc/grpc-js");
    const client = new (makeGenericClientConstructor(grpcJsService))(address, credentials.createInsecure());
    return () =>
      new Promise((resolve, reject) =>
        client.echo(EchoRequest.create({ message }), { deadline: Date.now() + 30_000 }, (error, reply) =>
          error ? reject(error) : resolve(reply),
        ),
      );
  },
  // It has no deadlines of its own, so it goes without.
  async "nice-grpc"() {
    const { createChannel, createClient } = await import("nice-grpc");
    const client = createClient(EchoServiceDefinition, createChannel(address));
    return () => client.echo({ message });
  },
  async Wirebeat() {
    const { connect, createClient } = await import("wirebeat");
    const client = createClient(EchoServiceDefinition, connect(address));
    return () => client.echo({ message });
  },
};

const call = await clients[name]();
let count = 0;
async function run(ms) {
  const until = Date.now() + ms;
  const loop = async () => {
    for (; Date.now() < until; count++) if ((await call()).message !== message) throw new Error("wrong reply");
  };
  count = 0;
  await Promise.all(Array.from({ length: 64 }, loop));
}
await run(2500);
await run(seconds * 1000);
console.log(count / seconds);
process.exit();
