import assert from "node:assert/strict";
import { after, test } from "node:test";
import { createClient, Status } from "wirebeat";
import { startService } from "wirebeat/testing";
import { HelloWorldService } from "./contract.js";
import { service } from "./service.js";

const running = await startService(service, { greeting: "Hi" });
const client = createClient(HelloWorldService, running.channel);
after(() => running.close());

test("greets over gRPC", async () => {
  assert.equal((await client.greet({ name: "Ada" })).text, "Hi, Ada");
});

test("greets over REST", async () => {
  const response = await fetch(`${running.url}/v1/greetings/Ada`);
  assert.deepEqual(await response.json(), { text: "Hi, Ada" });
});

test("refuses a name that is too long", async () => {
  await assert.rejects(client.greet({ name: "a".repeat(101) }), { code: Status.INVALID_ARGUMENT });
});
