import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { startTestNode } from "../support/node.js";
import { http, rawSocket } from "../support/raw-client.js";
import { authority, bearing, secretFile, tokenFor } from "../support/security.js";
import { range } from "../support/toolkit.js";

const beat = (id, more = "", version = "1.1") => `PUT / HTTP/${version}\r\nDevice-Id: ${id}\r\n${more}\r\n`;
const statuses = (bytes) =>
  bytes
    .toString()
    .match(/(?<=^HTTP\/1.1 )\d+/gm)
    ?.map(Number) ?? [];

function sending(address, text) {
  const connection = rawSocket(address);
  connection.socket.write(text);
  return connection;
}

test("a PUT answers 204, and the device shows in GetDevice", async () => {
  const { node, devices } = await startTestNode();
  const response = await http(`http://${node.heartbeatAddress}`, {
    method: "PUT",
    headers: { "Device-Id": "1234" },
    body: "ignored",
  });
  expect(response.status).toBe(204);
  expect((await devices.getDevice({ deviceId: "1234" })).device.online).toBe(true);
});

test("thousands of pipelined beats are answered in order, even after the device has ended its side", async () => {
  const { node, devices } = await startTestNode();
  const { socket, closed } = sending(
    node.heartbeatAddress,
    range(5000)
      .map((index) => beat(index === 7 ? "x".repeat(200) : index % 900))
      .join(""),
  );
  socket.end();
  expect(statuses(await closed)).toEqual(range(5000).map((index) => (index === 7 ? 400 : 204)));
  expect((await devices.listDevices({ pageSize: 1000 })).devices).toHaveLength(900);
});

test.each([
  [beat("a", "", "1.0") + beat("b"), [204]],
  [beat("a", "Connection: close\r\n") + beat("b"), [204]],
  ["GET / HTTP/1.1\r\n\r\n", [405]],
  ["PUT /other HTTP/1.1\r\n\r\n", [404]],
  [`${beat("a")}PUT / HTTP/1.1\r\n\r\n`, [204, 400]],
  [beat("a", "device-id: b\r\n"), [400]],
  [beat("a", "Bad Name: x\r\n"), [400]],
  [beat("a", "Content-Length: 1\r\nContent-Length: 2\r\n"), [400]],
  [beat("a", "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n"), [400]],
  [beat("a", "Content-Length: 5000\r\n") + "x".repeat(5000), [413]],
  [`${beat("a", "Transfer-Encoding: chunked\r\n")}ffff\r\n`, [413]],
  [beat("a", `X: ${"x".repeat(100_000)}\r\n`), [431]],
  [beat("a", `Connection: a${" ".repeat(250_000)}b\r\n`), [431]],
  [beat("a", "X: y\r\n".repeat(100)), [431]],
  [beat("a", "Expect: more\r\n"), [417]],
  [beat("a", "Origin: http://elsewhere\r\n"), [403]],
  ["PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", [400]],
  ["\x16\x03\x01", [400]],
])("the connection ends after the right answer: %#", async (text, expected) => {
  const { node } = await startTestNode();
  expect(statuses(await sending(node.heartbeatAddress, text).closed)).toEqual(expected);
});

test("it shares the server's TLS, authentication and rate", async () => {
  const { ca, issue } = authority();
  const { cert, key } = issue();
  const { node } = await startTestNode({ tlsCert: cert, tlsKey: key, jwtSecretFile: secretFile(), rateLimit: "1" });
  const put = async (roles?) => {
    const headers = { "device-id": "a", ...(roles && bearing(await tokenFor({ roles })).metadata) };
    const response = await http(`https://${node.heartbeatAddress}`, { method: "PUT", ca: readFileSync(ca), headers });
    return `${response.status} ${response.headers["retry-after"] ?? response.headers["www-authenticate"] ?? ""}`.trim();
  };
  expect([await put(), await put(["devices.read"]), await put(["devices.beat"])]).toEqual(["401 Bearer", "403", "204"]);
  await expect.poll(() => put(["devices.beat"])).toBe("429 1");
});

test("it shares the limits on connections and time, and a drain lets a begun request finish", async () => {
  const { node, address } = await startTestNode({ maxConnections: "2", handshakeTimeout: "1s" });
  expect(statuses(await sending(node.heartbeatAddress, "PUT / HTTP/1.1\r\nDev").closed)).toEqual([]);
  const [idle, busy] = [
    sending(node.heartbeatAddress, beat("a")),
    sending(node.heartbeatAddress, `${beat("a")}PUT / HT`),
  ];
  await expect.poll(() => statuses(Buffer.concat([idle.received(), busy.received()]))).toEqual([204, 204]);
  expect(await rawSocket(address).closed).toHaveLength(0);
  const closed = node.close();
  await idle.closed;
  busy.socket.write("TP/1.1\r\nDevice-Id: b\r\n\r\n");
  expect((await busy.closed).toString()).toMatch(/204[\s\S]*204[\s\S]*Connection: close/);
  await closed;
});
