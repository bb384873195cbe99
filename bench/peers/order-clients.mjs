// Each client library behind the same three functions. Each kind loads only its own library.
import { once } from "node:events";
import { generated, protobufEs, protoLoader, tsProto } from "./contracts.mjs";

/** What Wirebeat gives a unary call by default. */
export const DEADLINE_MS = 30_000;

function withCallbacks(client) {
  const within = (ms) => ({ deadline: Date.now() + ms });
  const settle = (resolve, reject) => (error, reply) => (error ? reject(error) : resolve(reply));
  async function send(call, chunk, count) {
    for (let sent = 0; sent < count; sent++) if (!call.write(chunk)) await once(call, "drain");
    call.end();
  }
  return {
    place: (order) =>
      new Promise((resolve, reject) => client.place(order, within(DEADLINE_MS), settle(resolve, reject))),
    upload: (chunk, count) =>
      new Promise((resolve, reject) =>
        send(client.upload(within(DEADLINE_MS), settle(resolve, reject)), chunk, count).catch(reject),
      ),
    download: (request, take, timeoutMs = DEADLINE_MS) =>
      new Promise((resolve, reject) => {
        const call = client.download(request, within(timeoutMs));
        call.on("end", resolve).on("error", reject);
        call.on("data", (chunk) => {
          if (take(chunk)) return;
          resolve();
          call.removeAllListeners("data").cancel();
        });
      }),
  };
}

/** For clients whose calls are promises and iterables. `within` gives the options for a deadline. */
function withPromises(client, within) {
  async function* repeat(chunk, count) {
    for (let sent = 0; sent < count; sent++) yield chunk;
  }
  return {
    place: (order) => client.place(order, within(DEADLINE_MS)),
    upload: (chunk, count) => client.upload(repeat(chunk, count), within(DEADLINE_MS)),
    async download(request, take, timeoutMs = DEADLINE_MS) {
      for await (const chunk of client.download(request, within(timeoutMs))) if (!take(chunk)) break;
    },
  };
}

const timeout = (timeoutMs) => ({ timeoutMs });

async function wirebeat(contract, address, options) {
  const { connect, createClient } = await import("wirebeat");
  return withPromises(createClient(await contract(), connect(address, options)), timeout);
}

/** A download passes each chunk to `take`, and is cancelled once that returns false. */
export const CLIENTS = {
  "grpc-js": async (address) => withCallbacks((await import("./grpc-js.mjs")).grpcJsClient(await tsProto(), address)),
  async "proto-loader"(address) {
    const { credentials } = await import("@grpc/grpc-js");
    const { place, upload, download } = withCallbacks(new (await protoLoader())(address, credentials.createInsecure()));
    // Its 64-bit numbers are strings.
    return {
      place: (order) =>
        place({ ...order, id: String(order.id) }).then((reply) => Object.assign(reply, { id: BigInt(reply.id) })),
      upload: (chunk, count) => upload(chunk, count).then((tally) => ({ ...tally, bytes: BigInt(tally.bytes) })),
      download,
    };
  },
  async "nice-grpc"(address) {
    const { createChannel, createClient } = await import("nice-grpc");
    // It has no deadlines without a middleware.
    return withPromises(createClient(await tsProto(), createChannel(address)), () => ({}));
  },
  async "connect-node"(address) {
    const { createClient } = await import("@connectrpc/connect");
    const { createGrpcTransport } = await import("@connectrpc/connect-node");
    return withPromises(
      createClient(await protobufEs(), createGrpcTransport({ baseUrl: `http://${address}` })),
      timeout,
    );
  },
  wirebeat: (address) => wirebeat(generated, address),
  "ts-proto": (address) => wirebeat(tsProto, address),
  "grpc-js-engine": (address) => wirebeat(generated, address, { engine: "grpc-js" }),
};
