import { readFileSync } from "node:fs";
import { ServerCredentials } from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { authority } from "../support/security.js";
import { googleMocks, ROWS } from "./google-mocks.js";
import { IMPORT_FLAG, REQUIRE_FLAG, runApp } from "./node-apps.js";

const METHODS = [
  ...["Publish", "StreamingPull", "ModifyAckDeadline", "Acknowledge", "GetTopic"],
  ...["Commit", "BatchGetDocuments", "Listen"],
  ...["CreateSession", "ExecuteStreamingSql"],
];

test.each([
  ["alone", "grpc-node-js", ["google.cjs"]],
  ["under --require", "wirebeat", [...REQUIRE_FLAG, "google.cjs"]],
  ["under --import, from an ES module", "wirebeat", [...IMPORT_FLAG, "google.mjs"]],
  ["given our module", "wirebeat", ["google.cjs", "wirebeat/grpc-js"]],
  ["given our module, from an ES module", "wirebeat", ["google.mjs", "wirebeat/grpc-js"]],
])("Pub/Sub, Firestore and Spanner %s send their token over TLS on %s", async (_how, channel, args) => {
  const { ca, issue } = authority();
  const { key, cert } = issue();
  const pair = { private_key: readFileSync(key), cert_chain: readFileSync(cert) };
  const { port, calls, sqlPeers } = await googleMocks(ServerCredentials.createSsl(null, [pair]));
  const env = {
    PORT: String(port),
    GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: ca,
    METADATA_SERVER_DETECTION: "none",
    SPANNER_DISABLE_BUILTIN_METRICS: "true",
    GOOGLE_API_USE_CLIENT_CERTIFICATE: "false",
    // Each would go before the address that the app gives.
    FIRESTORE_EMULATOR_HOST: "",
    SPANNER_EMULATOR_HOST: "",
  };
  expect(await runApp("libraries", args, env)).toEqual({
    pubsub: { id: "m1", pulled: "hello, acked a0", exists: false },
    firestore: { read: { born: 1815 }, heard: { born: 1815 } },
    spanner: { rows: ROWS, last: ROWS, refused: [3] },
  });
  expect([...calls].sort()).toEqual(METHODS.map((method) => `${method} ${channel} Bearer secret`).sort());
  expect(sqlPeers.size).toBeGreaterThan(1);
});
