// The client under test, with the default connection and policies. It makes each call that the runner describes.
import { connect } from "wirebeat";
import {
  ClientCompatRequest,
  ClientCompatResponse,
} from "../../../.tools/conformance/connectrpc/conformance/v1/client_compat.js";
import { Compression } from "../../../.tools/conformance/connectrpc/conformance/v1/config.js";
import { perform } from "./perform.js";
import { received, send } from "./pipe.js";

function channelFor({ host, port, compression, serverTlsCert, clientTlsCreds, messageReceiveLimit }) {
  return connect(`${host}:${port}`, {
    compression: compression === Compression.COMPRESSION_GZIP ? "gzip" : "none",
    tls: serverTlsCert.length > 0 && { ca: serverTlsCert, ...clientTlsCreds },
    ...(messageReceiveLimit > 0 && { maxMessageBytes: messageReceiveLimit }),
  });
}

async function resultOf(order) {
  const channel = channelFor(order);
  try {
    // The suite allows half a second between a call's start and its arrival, which a handshake on a busy machine can take.
    await channel.ready();
    return { response: await perform(order, channel) };
  } finally {
    await channel.close();
  }
}

const MAX_AT_ONCE = 16;
const running = new Set();
for await (const order of received(ClientCompatRequest)) {
  const task = resultOf(order)
    .catch((error) => ({ error: { message: error.stack } }))
    .then((result) => send(ClientCompatResponse, { testName: order.testName, ...result }))
    .finally(() => running.delete(task));
  // Some cases have deadlines, which hundreds of handshakes at once would use up.
  if (running.add(task).size >= MAX_AT_ONCE) await Promise.race(running);
}
await Promise.all(running);
