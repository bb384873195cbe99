import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import { exportJWK, generateKeyPair } from "jose";
import { expect, test, vi } from "vitest";
import { auth, jwt, Status } from "wirebeat";
import { clock } from "../../src/core/clock.js";
import { later } from "../support/cleanup.js";
import { adjustableClock } from "../support/clock.js";
import { bearing, tokenFor } from "../support/security.js";
import { echoClient, range, recordingLogger, serveEcho } from "../support/toolkit.js";

async function newKey(kid?: string) {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const token = (claims = {}) => tokenFor(claims, privateKey, { alg: "ES256", kid } as never);
  return { jwk: { ...(await exportJWK(publicKey)), kid }, token };
}

/** An issuer, and a server that trusts it. */
async function trusting(...keys) {
  const issuer = { keys, fetches: 0, fault: undefined as ((response: ServerResponse) => void) | undefined };
  const http = createServer((_, response) => {
    issuer.fetches++;
    response.setHeader("connection", "close");
    if (issuer.fault) issuer.fault(response);
    else response.end(JSON.stringify({ keys: issuer.keys.map(({ jwk }) => jwk) }));
  });
  await once(http.listen(0, "127.0.0.1"), "listening");
  later(() => http.close().closeAllConnections());
  const logger = recordingLogger();
  const providers = [jwt({ jwksUrl: `http://127.0.0.1:${(http.address() as any).port}/` })];
  const interceptors = [auth({ providers, rules: { "echo.v1.EchoService": "authenticated" } })];
  const { address } = await serveEcho({ echo: () => ({}) }, { logger, interceptors });
  const echo = echoClient(address, { retry: false, timeoutMs: 20_000 });
  const call = async (token) =>
    echo.echo({}, bearing(await token)).then(
      () => "OK",
      (error) => Status[error.code],
    );
  return { issuer, call, logger };
}

/** Stops the clock, so that no allowance grows back while a test runs. */
function stopClock() {
  let now = Math.ceil(clock.now());
  vi.spyOn(clock, "now").mockImplementation(() => now);
  return (ms: number) => {
    now += ms;
  };
}

test("a reply that stalls after its headers is given up, and the next call recovers", async () => {
  const key = await newKey("a");
  const { issuer, call, logger } = await trusting(key);
  const { setTimeout } = clock;
  const hurried = vi.spyOn(clock, "setTimeout").mockImplementation((step, ms, argument) => {
    if (ms === 5000) issuer.fault = (response) => response.write('{"keys":', () => setTimeout(step, 50));
    return setTimeout(step, ms === 5000 ? 60_000 : ms, argument);
  });
  expect(await call(key.token())).toBe("UNAVAILABLE");
  expect(logger.lines[0].problem).toContain("took over 5000 ms");
  hurried.mockRestore();
  issuer.fault = undefined;
  expect(await call(key.token())).toBe("OK");
});

test.each<[string, (response: ServerResponse, keys: string) => void]>([
  ["is over", (response, keys) => response.end(keys + " ".repeat(2 ** 21))],
  ["aborted", (response) => response.write("{", () => response.destroy())],
  ["HTTP 302", (response) => response.writeHead(302, { location: "/" }).end()],
  ["JSON", (response) => response.end("<html>")],
  ["malformed", (response) => response.end("{}")],
])("a bad reply (%s) is the server's trouble, and passes", async (problem, fault) => {
  const key = await newKey("a");
  const { issuer, call, logger } = await trusting(key);
  issuer.fault = (response) => fault(response, JSON.stringify({ keys: [key.jwk] }));
  expect(await call(key.token())).toBe("UNAVAILABLE");
  expect(logger.lines[0].problem).toContain(problem);
  issuer.fault = undefined;
  expect(await call(key.token())).toBe("OK");
});

test("a token without a key id is tried against every key that fits", async () => {
  const [first, second, stranger] = [await newKey(), await newKey(), await newKey()];
  const { call } = await trusting(first, second);
  const tokens = [first.token(), second.token(), stranger.token(), second.token({ exp: 1 })];
  expect(await Promise.all(tokens.map(call))).toEqual(["OK", "OK", "UNAUTHENTICATED", "UNAUTHENTICATED"]);
});

test.each([
  ["a new id", "a", "b"],
  ["the same id", "a", "a"],
  ["no id", undefined, undefined],
])("a rotated key with %s is accepted at once", async (_, oldId, newId) => {
  const [old, next] = [await newKey(oldId), await newKey(newId)];
  const { issuer, call } = await trusting(old);
  expect(await call(old.token())).toBe("OK");
  issuer.keys = [next];
  expect(await Promise.all(range(5).map((n) => call(next.token({ n }))))).toEqual(Array(5).fill("OK"));
});

test("callers cannot make the server hammer the issuer, whether that is up or down", async () => {
  const pass = stopClock();
  const [key, stranger] = [await newKey("a"), await newKey("b")];
  const { issuer, call } = await trusting(key);
  issuer.fault = (response) => response.writeHead(500).end();
  for (const _ of range(20)) expect(await call(key.token())).toBe("UNAVAILABLE");
  expect(issuer.fetches).toBe(5);

  issuer.fault = undefined;
  pass(1000);
  for (const _ of range(20)) expect(await call(stranger.token())).toBe("UNAUTHENTICATED");
  expect(issuer.fetches).toBe(5 + 1 + 2);

  issuer.keys.push(stranger);
  pass(2000);
  expect(await call(stranger.token())).toBe("OK");
});

test("known keys outlast an outage, and a withdrawn key lapses after ten minutes", async () => {
  const setAhead = adjustableClock();
  const [key, forged, unknown] = [await newKey("a"), await newKey("a"), await newKey("b")];
  const { issuer, call } = await trusting(key);
  expect(await call(key.token())).toBe("OK");
  issuer.fault = (response) => response.writeHead(500).end();
  expect([await call(forged.token()), await call(unknown.token()), await call(key.token({ n: 1 }))]).toEqual([
    "UNAUTHENTICATED",
    "UNAVAILABLE",
    "OK",
  ]);
  Object.assign(issuer, { fault: undefined, keys: [unknown] });
  setAhead(600_001);
  expect(await call(key.token())).toBe("UNAUTHENTICATED");
});
