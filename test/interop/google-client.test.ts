import { resolve } from "node:path";
import { expect, test } from "vitest";
import { loadProto, RpcError, Status, serveHttp } from "wirebeat";
import { succeeding } from "../support/processes.js";
import { GOOGLE } from "../support/protos.js";
import { newServer } from "../support/toolkit.js";

test("Google's Secret Manager client works in REST mode", async () => {
  const protos = await loadProto("google/cloud/secretmanager/v1/service.proto", { includeDirs: [GOOGLE] });
  const seen = [];
  let stored: unknown;
  const server = newServer().add(protos.service("google.cloud.secretmanager.v1.SecretManagerService"), {
    createSecret: ({ parent, secretId, secret }) => ({
      ...secret,
      name: `${parent}/secrets/${secretId}`,
      createTime: { seconds: 1_700_000_000n },
    }),
    updateSecret({ secret, updateMask }) {
      seen.push(secret.name, updateMask);
      return secret;
    },
    addSecretVersion({ parent, payload }) {
      stored = payload;
      return { name: `${parent}/versions/1`, state: "ENABLED" };
    },
    accessSecretVersion: ({ name }) => ({ name, payload: stored }),
    listSecrets: ({ parent, pageSize, pageToken }) => ({
      secrets: [{ name: `${parent} ${pageSize} ${pageToken}` }],
      nextPageToken: pageToken ? "" : "a+b=",
    }),
    deleteSecret({ etag }) {
      seen.push(etag);
      throw new RpcError(Status.NOT_FOUND, "there is no such secret");
    },
  });
  const address = await serveHttp(server, "127.0.0.1:0");
  // With its credentials given and these settings, it asks no metadata server and no proxy.
  const env = { NO_GCE_CHECK: "true", GOOGLE_API_USE_CLIENT_CERTIFICATE: "false", no_proxy: "127.0.0.1" };
  const python = resolve(".tools/google-client/bin/python");
  expect(JSON.parse(await succeeding(python, ["test/interop/python/secret_manager.py", address], { env }))).toEqual({
    created: ["projects/p/secrets/tea & cake", 90, 2023],
    labels: { k: "v" },
    version: ["ENABLED", "00ff", String(2n ** 62n + 1n)],
    listed: ["projects/p/locations/eu 1 ", "projects/p/locations/eu 1 a+b="],
    missing: true,
  });
  expect(seen).toEqual(["projects/p/secrets/tea & cake", ["labels"], '"1"']);
});
