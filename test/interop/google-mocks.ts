import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as grpc from "@grpc/grpc-js";
import { fromJSON } from "@grpc/proto-loader";
import { bind, stoppedLater } from "../compat/server-support.js";
import { channelOf, packagesOf } from "./node-apps.js";

const TIME = { seconds: 1_700_000_000 };
export const ROWS = 40;

function contractsIn(file: string) {
  const json = JSON.parse(readFileSync(join(packagesOf("libraries"), "@google-cloud", file), "utf8"));
  return fromJSON(json, { oneofs: true }) as Record<string, grpc.ServiceDefinition>;
}

/** It answers the first ack with another message. */
function addPubSub(server: grpc.Server) {
  const contracts = contractsIn("pubsub/build/protos/protos.json");
  let published: Buffer;
  let pull: grpc.ServerDuplexStream<unknown, unknown>;
  const deliver = (ackId: string, data: Buffer) =>
    pull.write({ receivedMessages: [{ ackId, message: { data, messageId: ackId, publishTime: TIME } }] });
  server.addService(contracts["google.pubsub.v1.Publisher"], {
    publish(call, done) {
      published = call.request.messages[0].data;
      done(null, { messageIds: ["m1"] });
    },
    getTopic: (_call, done) => done({ code: grpc.status.NOT_FOUND }),
  });
  server.addService(contracts["google.pubsub.v1.Subscriber"], {
    streamingPull(call) {
      call.on("end", () => call.end()).resume();
      if (pull) return;
      pull = call;
      deliver("a0", published);
    },
    acknowledge(call, done) {
      if (call.request.ackIds.includes("a0")) deliver("a1", Buffer.from(`acked ${call.request.ackIds}`));
      done(null, {});
    },
    modifyAckDeadline: (_call, done) => done(null, {}),
  });
}

function addFirestore(server: grpc.Server) {
  let document: object;
  server.addService(contractsIn("firestore/build/protos/v1.json")["google.firestore.v1.Firestore"], {
    commit(call, done) {
      document = { ...call.request.writes[0].update, createTime: TIME, updateTime: TIME };
      done(null, { writeResults: [{ updateTime: TIME }], commitTime: TIME });
    },
    batchGetDocuments(call) {
      call.write({ found: document, readTime: TIME });
      call.end();
    },
    listen(call) {
      call.on("end", () => call.end());
      call.on("data", ({ addTarget }) => {
        const targetIds = [addTarget.targetId];
        call.write({ targetChange: { targetChangeType: "ADD", targetIds } });
        call.write({ documentChange: { document, targetIds } });
        call.write({ targetChange: { targetChangeType: "CURRENT", targetIds } });
        call.write({ targetChange: { targetChangeType: "NO_CHANGE", readTime: TIME } });
      });
    },
  });
}

/** Its query breaks off half way, and the SDK must resume it. */
function addSpanner(server: grpc.Server, peers: Set<string>) {
  const metadata = { rowType: { fields: [{ name: "n", type: { code: "INT64" } }] } };
  server.addService(contractsIn("spanner-api/build/protos/protos.json")["google.spanner.v1.Spanner"], {
    createSession: (call, done) => done(null, { name: `${call.request.database}/sessions/s`, multiplexed: true }),
    executeStreamingSql(call) {
      peers.add(call.getPeer());
      const { sql, resumeToken } = call.request;
      // Without headers first, the SDK would take an error for a lost connection, and try again for many seconds.
      call.sendMetadata(new grpc.Metadata());
      if (sql.includes("nonsense")) return void call.emit("error", { code: grpc.status.INVALID_ARGUMENT });
      const from = Number(String(resumeToken ?? ""));
      for (let n = from + 1; n <= from + ROWS / 2; n++)
        call.write({
          ...(n === 1 && { metadata }),
          values: [{ stringValue: `${n}` }],
          resumeToken: Buffer.from(`${n}`),
        });
      if (from === 0) call.emit("error", { code: grpc.status.UNAVAILABLE });
      else call.end();
    },
  });
}

/** The three services on one real grpc-js server. `calls` holds each call's method, channel and authorization. */
export async function googleMocks(credentials: grpc.ServerCredentials) {
  const calls = new Set<string>();
  const record: grpc.ServerInterceptor = ({ path }, call) =>
    new grpc.ServerInterceptingCall(call, {
      start: (next) =>
        next({
          onReceiveMetadata(metadata, pass) {
            const channel = channelOf(String(metadata.get("user-agent")));
            calls.add(`${path.split("/").at(-1)} ${channel} ${metadata.get("authorization")}`);
            pass(metadata);
          },
        }),
    });
  const server = stoppedLater(new grpc.Server({ interceptors: [record] }));
  const sqlPeers = new Set<string>();
  addPubSub(server);
  addFirestore(server);
  addSpanner(server, sqlPeers);
  return { calls, sqlPeers, port: await bind(server, "127.0.0.1:0", credentials) };
}
