// Each client library behind the same three functions. Each kind loads only its own library.
import { once } from "node:events";
import { OrderServiceDefinition } from "../../.tools/bench/contract/orders.mjs";

/** What Wirebeat gives a unary call by default. */
export const DEADLINE_MS = 30_000;

async function grpcJs(address, options) {
  const client = (await import("./grpc-js.mjs")).grpcJsClient(OrderServiceDefinition, address, options);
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

/** grpc-js's generated client, unchanged, on our Channel. */
async function onOurChannel(address) {
  const { Channel } = await import("wirebeat/grpc-js");
  return grpcJs(address, { channelFactoryOverride: (...args) => new Channel(...args) });
}

async function wirebeat(address, options) {
  const { connect, createClient } = await import("wirebeat");
  const client = createClient(OrderServiceDefinition, connect(address, options));
  function* repeat(chunk, count) {
    for (let sent = 0; sent < count; sent++) yield chunk;
  }
  return {
    place: (order) => client.place(order),
    upload: (chunk, count) => client.upload(repeat(chunk, count), { timeoutMs: DEADLINE_MS }),
    async download(request, take, timeoutMs = DEADLINE_MS) {
      for await (const chunk of client.download(request, { timeoutMs })) if (!take(chunk)) break;
    },
  };
}

/** A download passes each chunk to `take`, and is cancelled once that returns false. */
export const CLIENTS = {
  "grpc-js": grpcJs,
  "wirebeat/grpc-js": onOurChannel,
  wirebeat: (address) => wirebeat(address),
  "grpc-js-engine": (address) => wirebeat(address, { engine: "grpc-js" }),
};
