import { expect, test } from "vitest";
import { startTestNode } from "../support/node.js";
import { send } from "../support/rest.js";
import { secretFile, tokenFor } from "../support/security.js";

async function startRest(flags = {}) {
  const { node } = await startTestNode(flags);
  return (line: string, body?: unknown, headers?: object) => send(node.httpAddress, line, body, headers);
}

test("a customer is created, patched by what the body names, listed and deleted", async () => {
  const ask = await startRest();
  const { customer } = (await ask("POST /v1/customers", { firstName: "Ann", lastName: "Lee", email: "a@b.c" })).json;
  const path = `/v1/customers/${customer.id}`;
  const patched = (await ask(`PATCH ${path}`, { lastName: "", address: { city: "Leeds" }, etag: customer.etag })).json;
  expect([patched.customer.firstName, patched.customer.lastName, patched.customer.address]).toEqual([
    "Ann",
    undefined,
    { city: "Leeds" },
  ]);
  expect((await ask(`PATCH ${path}`, customer)).status).toBe(409);
  expect((await ask(`PATCH ${path}?updateMask=first_name`, { firstName: "Bo" })).json.customer.firstName).toBe("Bo");
  expect((await ask("POST /v1/customers:import", '{"customer":{"firstName":"Cy","email":"c@b.c"}}\n')).json).toEqual({
    created: 1,
  });
  expect((await ask("GET /v1/customers?pageSize=1")).json.customers).toMatchObject([{ firstName: "Bo" }]);
  expect((await ask("GET /v1/customers:export")).text.trimEnd().split("\n")).toHaveLength(2);
  expect([(await ask(`DELETE ${path}`)).status, (await ask(`GET ${path}`)).status]).toEqual([200, 404]);
});

test("echo, devices and queues have routes", async () => {
  const ask = await startRest();
  expect((await ask("GET /v1/echo?message=hi&delay=1ms")).json).toEqual({ message: "hi", serverId: "test" });
  await ask("POST /v1/devices/aa:bb%2F1:beat");
  expect((await ask("GET /v1/devices/aa:bb%2F1")).json.device).toMatchObject({ deviceId: "aa:bb/1", online: true });
  await ask("POST /v1/queues/orders:send", { messages: [{ body: "dGVh" }] });
  const [{ body, receipt }] = (await ask("POST /v1/queues/orders:receive")).json.messages;
  expect([body, (await ask("POST /v1/queues/orders:ack", { receipts: [receipt] })).json]).toEqual(["dGVh", {}]);
  for (const path of ["queues", "dead-letters", "queue-audit"]) expect((await ask(`GET /v1/${path}`)).status).toBe(200);
});

test("a route needs its method's role", async () => {
  const ask = await startRest({ jwtSecretFile: secretFile() });
  const as = async (role) => ({ authorization: `Bearer ${await tokenFor({ roles: [role] })}` });
  expect((await ask("GET /v1/customers:watch")).status).toBe(401);
  expect((await ask("GET /v1/customers", undefined, await as("devices.read"))).status).toBe(403);
  expect((await ask("GET /v1/customers", undefined, await as("customers.read"))).status).toBe(200);
});
