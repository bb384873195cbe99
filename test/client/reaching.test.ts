import { createServer } from "node:http";
import { connect as connectTcp } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { connect, Status } from "wirebeat";
import { later } from "../support/cleanup.js";
import { wirebeat } from "../support/processes.js";
import { faultyProxy, unusedAddress } from "../support/proxy.js";
import { answer, listening, scriptedServer } from "../support/scripted-server.js";
import { authority } from "../support/security.js";
import { channelTo, echoClient, failure, plateau, serveEcho } from "../support/toolkit.js";

const handlers = { echo: ({ message }) => ({ message }) };
const hello = async (target, options?) => (await echoClient(target, options).echo({ message: "hi" })).message;
const portOf = (address: string) => Number(address.split(":")[1]);

/** A CONNECT proxy that leads to one server, whatever name it is asked for. */
async function tunnelTo(address: string, credentials?: string) {
  const asked: string[] = [];
  const server = createServer().on("connect", ({ url, headers }, near) => {
    asked.push(url);
    if (headers["proxy-authorization"] !== (credentials && `Basic ${btoa(credentials)}`))
      return void near.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
    const far = connectTcp(portOf(address), "127.0.0.1").on("error", () => {});
    near.on("close", () => far.destroy()).pipe(far);
    near.write("HTTP/1.1 200 OK\r\n\r\n");
    far.pipe(near);
  });
  return { address: await listening(server), asked };
}

function setEnvironment(values: Record<string, string>) {
  for (const name of [
    "grpc_proxy",
    "GRPC_PROXY",
    "https_proxy",
    "HTTPS_PROXY",
    "no_grpc_proxy",
    "no_proxy",
    "NO_PROXY",
  ])
    vi.stubEnv(name, values[name]);
  later(() => vi.unstubAllEnvs());
}

describe("a CONNECT proxy", () => {
  test("gets its credentials and the target's name", async () => {
    const { address } = await serveEcho(handlers);
    const proxy = await tunnelTo(address, "me:p@ss:word");
    const target = `localhost:${portOf(address)}`;
    expect(await hello(target, { proxy: `http://me:p%40ss%3Aword@${proxy.address}` })).toBe("hi");
    expect(proxy.asked).toEqual([target]);
  });

  test("carries TLS, which is checked against the target's name", async () => {
    const { ca, issue } = authority();
    const { address } = await serveEcho(handlers, { tls: issue("/CN=server", "DNS:localhost") });
    const options = { proxy: `http://${(await tunnelTo(address)).address}`, tls: { ca }, retry: false };
    expect(await hello(`localhost:${portOf(address)}`, options)).toBe("hi");
    expect((await failure(hello(address, options))).message).toMatch(/certificate is not for 127.0.0.1/);
  });

  test("that refuses or is down is named, and its password is not", async () => {
    const { address } = await serveEcho(handlers);
    for (const proxy of [(await tunnelTo(address, "me:right")).address, await unusedAddress()]) {
      const { code, message } = await failure(hello(address, { proxy: `http://me:hunter2@${proxy}`, retry: false }));
      expect([code, message]).toEqual([Status.UNAVAILABLE, expect.stringContaining(`the proxy ${proxy}`)]);
      expect(message).not.toContain("hunter2");
    }
  });

  test("comes from the environment only if asked to, and not for a target in no_proxy", async () => {
    const { address } = await serveEcho(handlers);
    const proxy = await tunnelTo(address);
    const tunnels = async (no_proxy, options) => {
      setEnvironment({ https_proxy: `http://${proxy.address}`, no_proxy });
      await hello(address, options);
      return proxy.asked.splice(0).length;
    };
    expect(await tunnels("", {})).toBe(0);
    for (const list of ["", "localhost, 127.0.0.1:1,10.0.0.0/8"]) expect(await tunnels(list, { proxy: "env" })).toBe(1);
    for (const list of ["*", "localhost, 127.0.0.1", address, "127.0.0.0/8"])
      expect(await tunnels(list, { proxy: "env" })).toBe(0);
  });
});

test("authority and pathPrefix go into every request", async () => {
  const { address, calls } = await scriptedServer(({ id, send }) => send(answer(id)));
  for (const options of [{}, { authority: "billing", pathPrefix: "/api" }, { pathPrefix: "a/b/" }])
    await hello(address, options);
  expect(calls.map(({ headers }) => headers[":authority"] + headers[":path"])).toEqual(
    [address, "billing/api", `${address}/a/b`].map((start) => `${start}/echo.v1.EchoService/Echo`),
  );
});

test("authority does not change the name that a certificate must have", async () => {
  const { ca, issue } = authority();
  const { address } = await serveEcho(handlers, { tls: issue() });
  expect(await hello(address, { authority: "billing", tls: { ca } })).toBe("hi");
});

test("insecureSkipVerify takes a certificate that is otherwise refused, and warns once", async () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  const { address } = await serveEcho(handlers, { tls: authority().issue("/CN=other", "DNS:other") });
  expect((await failure(hello(address, { tls: true, retry: false }))).message).toMatch(/not trusted/);
  expect(warn).not.toHaveBeenCalled();
  expect(await hello(address, { tls: { insecureSkipVerify: true } })).toBe("hi");
  expect(warn.mock.calls).toEqual([[expect.stringContaining("insecureSkipVerify")]]);
});

test("targets may be written as dns:///, http:// and https://", async () => {
  const { ca, issue } = authority();
  const [clear, secure] = await Promise.all([serveEcho(handlers), serveEcho(handlers, { tls: issue() })]);
  for (const target of [`dns:///localhost:${portOf(clear.address)}`, `http://${clear.address}/`])
    expect(await hello(target)).toBe("hi");
  expect(await hello(`https://${secure.address}`, { tls: { ca } })).toBe("hi");
  expect((await failure(hello(`https://${secure.address}`, { retry: false }))).message).toMatch(/not trusted/);
  expect(() => connect(`http://${clear.address}`, { tls: true })).toThrow(/write https/);
  expect(() => connect(`http://${clear.address}/api`)).toThrow(/pathPrefix/);
});

test("ready() waits for a server, says why it gave up, and state follows", async () => {
  const address = await unusedAddress();
  const channel = channelTo(address);
  expect(channel.state).toBe("idle");
  const ready = channel.ready();
  expect(channel.state).toBe("connecting");
  await expect.poll(() => channel.state).toBe("failing");
  const { code, message } = await failure(channel.ready({ timeoutMs: 20 }));
  expect([code, message]).toEqual([Status.DEADLINE_EXCEEDED, expect.stringMatching(/connection refused/)]);
  const { server } = await serveEcho(handlers, {}, address);
  await ready;
  expect(channel.state).toBe("ready");
  await server.close();
  await expect.poll(() => channel.state).toBe("failing");
  const waiting = failure(channel.ready());
  await channel.close();
  expect([channel.state, (await waiting).code]).toEqual(["closed", Status.CANCELLED]);
});

test("a channel that was closed while failing does not connect to the server that comes later", async () => {
  const proxy = await faultyProxy((await serveEcho(handlers)).address);
  proxy.mode = "refuse";
  const channel = channelTo(proxy.address);
  await failure(channel.ready({ timeoutMs: 0 }));
  await expect.poll(() => channel.state).toBe("failing");
  await channel.close();
  await plateau(() => proxy.accepted);
  proxy.mode = "pass";
  // Longer than grpc-js's own first backoff.
  await sleep(1200);
  expect(proxy.open).toBe(0);
});

describe("the command line", () => {
  test("takes --proxy, --tls-skip-verify and an https:// target", async () => {
    const { address } = await serveEcho(handlers, { tls: authority().issue() });
    const proxy = await tunnelTo(address, "me:word");
    const flags = ["--proxy", `http://me:word@${proxy.address}`, "--tls-skip-verify"];
    const result = await wirebeat([
      "call",
      `https://${address}`,
      "echo.v1.EchoService/Echo",
      '{"message":"hi"}',
      ...flags,
    ]);
    expect(result).toEqual({
      code: 0,
      stdout: expect.stringContaining('"hi"'),
      stderr: expect.stringContaining("certificates are not checked"),
    });
    expect(proxy.asked).toEqual([address]);
  });

  test("takes --authority and --path-prefix", async () => {
    const { address, calls } = await scriptedServer(({ id, send }) => send(answer(id)));
    await wirebeat(["list", `http://${address}`, "--authority", "billing", "--path-prefix", "/api"]);
    expect(calls[0].headers).toMatchObject({
      ":authority": "billing",
      ":path": expect.stringMatching(/^\/api\/grpc\.reflection\./),
    });
  });
});
