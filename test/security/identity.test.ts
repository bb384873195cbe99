import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, UnsecuredJWT } from "jose";
import { expect, test } from "vitest";
import { auth, createClient, jwt, RpcError, Status } from "wirebeat";
import * as contracts from "wirebeat/contracts";
import { ServerReflectionDefinition as ReflectionV1 } from "../../gen/grpc/reflection/v1/reflection.js";
import { ServerReflectionDefinition as ReflectionV1Alpha } from "../../gen/grpc/reflection/v1alpha/reflection.js";
import { later } from "../support/cleanup.js";
import { startTestNode } from "../support/node.js";
import { bearing, SECRET, secretFile, tokenFor } from "../support/security.js";
import { aborted, channelTo, collect, echoClient, failure, serveEcho } from "../support/toolkit.js";

/** What each method needs. A method that the server has and this table lacks fails the test. */
const NEEDS = {
  nothing: "Health/Check Health/List Health/Watch",
  identity:
    "EchoService/Echo EchoService/EchoRepeat EchoService/EchoCollect EchoService/EchoStream ServerReflection/ServerReflectionInfo",
  "customers.read":
    "CustomerService/GetCustomerById CustomerService/ListCustomers CustomerService/ExportCustomers CustomerService/WatchCustomers",
  "customers.write":
    "CustomerService/CreateCustomer CustomerService/UpdateCustomer CustomerService/DeleteCustomer CustomerService/ImportCustomers",
  "devices.read": "HeartbeatService/GetDevice HeartbeatService/ListDevices HeartbeatService/WatchDevices",
  "devices.beat": "HeartbeatService/Beat HeartbeatService/BeatStream",
  "queue.send": "QueueService/Send",
  "queue.receive":
    "QueueService/Receive QueueService/Subscribe QueueService/Ack QueueService/Nack QueueService/GetStats",
  "queue.peer": "QueueService/Deliver",
  admin:
    "QueueService/ListDeadLetters QueueService/ReplayDeadLetters QueueService/DeleteDeadLetters QueueService/ListAudit",
};

test("every method of every service refuses and admits whom it should", async () => {
  const { channel } = await startTestNode({ jwtSecretFile: secretFile() });
  const definitions = [
    ReflectionV1,
    ReflectionV1Alpha,
    ...Object.values<any>(contracts).filter((each) => each.fullName),
  ];
  const [listed] = await collect(
    createClient(ReflectionV1, channel).serverReflectionInfo([{ listServices: "" }], bearing(await tokenFor())),
  );
  expect(listed.listServicesResponse.service.map(({ name }) => name)).toEqual(
    definitions.map(({ fullName }) => fullName).sort(),
  );

  const roles = Object.keys(NEEDS).filter((need) => need.includes("."));
  for (const definition of definitions) {
    for (const [key, method] of Object.entries<any>(definition.methods)) {
      const name = `${definition.name}/${method.name}`;
      const need = Object.keys(NEEDS).find((each) => NEEDS[each].split(" ").includes(name));
      expect(need, `a rule for ${name}`).toBeDefined();
      const outcome = async (options) => {
        // Headers mean that the handler ran, so a watch need not be waited out.
        const admitted = new AbortController();
        const call = createClient<any>(definition, channel)[key](method.requestStream ? [] : {}, {
          ...options,
          signal: admitted.signal,
          onHeader: () => admitted.abort(),
        });
        const code = await (method.responseStream ? collect(call as any) : (call as any)).catch((error) => error.code);
        return code === Status.UNAUTHENTICATED || code === Status.PERMISSION_DENIED ? Status[code] : "admitted";
      };
      const open = need === "nothing";
      expect({
        name,
        none: await outcome({}),
        bad: await outcome(bearing(await tokenFor({ roles: ["admin"] }, Buffer.from(`other ${SECRET}`)))),
        wrong: await outcome(bearing(await tokenFor({ roles: roles.filter((role) => role !== need) }))),
        right: await outcome(bearing(await tokenFor({ roles: [need] }))),
        admin: await outcome(bearing(await tokenFor({ roles: ["admin"] }))),
      }).toEqual({
        name,
        none: open ? "admitted" : "UNAUTHENTICATED",
        bad: open ? "admitted" : "UNAUTHENTICATED",
        wrong: open || need === "identity" ? "admitted" : "PERMISSION_DENIED",
        right: "admitted",
        admin: "admitted",
      });
    }
  }
});

async function guarded(provider, rules: any = { "echo.v1.EchoService": "authenticated" }) {
  const handlers = {
    echo: (_, { identity }) => ({ message: `${identity?.subject} ${identity?.roles}` }),
    echoRepeat: (_, call) => aborted(call.signal),
    echoCollect: (_, call) => aborted(call.signal),
    echoStream: (_, call) => aborted(call.signal),
  };
  const { address } = await serveEcho(handlers as never, { interceptors: [auth({ providers: [provider], rules })] });
  return echoClient(address, { retry: false });
}

test("a token must be signed as expected, for us, by our issuer, and in date", async () => {
  const echo = await guarded(jwt({ secret: SECRET, issuer: "us", audience: "wirebeat" }));
  const good = { iss: "us", aud: "wirebeat", roles: "a b" };
  const now = Date.now() / 1000;
  expect((await echo.echo({}, bearing(await tokenFor(good)))).message).toBe("tester a,b");
  for (const token of [
    await tokenFor({ ...good, iss: "them" }),
    await tokenFor({ ...good, aud: undefined }),
    await tokenFor({ ...good, exp: now - 1 }),
    await tokenFor({ ...good, exp: undefined }),
    await tokenFor({ ...good, nbf: now + 300 }),
    await tokenFor(good, Buffer.from(SECRET), { alg: "HS384" }),
    new UnsecuredJWT({ ...good, exp: now + 60 }).encode(),
    "not.a.token",
  ]) {
    expect((await failure(echo.echo({}, bearing(token)))).code).toBe(Status.UNAUTHENTICATED);
  }
  expect(() => jwt({ secret: "short" })).toThrow(/^jwt: options.secret must be at least 32 bytes$/);
  expect(() => jwt({ jwksUrl: "https://example.com", algorithms: ["HS256"] })).toThrow("algorithms[0] must be");
});

test("keys come from a JWKS, and its outage is not blamed on the caller", async () => {
  const [ours, theirs] = [await generateKeyPair("ES256"), await generateKeyPair("ES256")];
  const keys = JSON.stringify({ keys: [await exportJWK(ours.publicKey)] });
  let up = false;
  const issuer = createServer((_, response) => response.writeHead(up ? 200 : 500, { connection: "close" }).end(keys));
  await once(issuer.listen(0, "127.0.0.1"), "listening");
  later(() => issuer.close());
  const echo = await guarded(jwt({ jwksUrl: `http://127.0.0.1:${(issuer.address() as any).port}/` }));
  const call = async (key, alg = "ES256") => echo.echo({}, bearing(await tokenFor({ roles: ["r"] }, key, { alg })));
  expect((await failure(call(ours.privateKey))).code).toBe(Status.UNAVAILABLE);
  up = true;
  expect((await call(ours.privateKey)).message).toBe("tester r");
  expect((await failure(call(theirs.privateKey))).code).toBe(Status.UNAUTHENTICATED);
  expect((await failure(call(Buffer.from(keys), "HS256"))).code).toBe(Status.UNAUTHENTICATED);
});

test("streams end when their token expires, and a remembered token expires too", async () => {
  const echo = await guarded(jwt({ secret: SECRET }));
  const options = bearing(await tokenFor({ exp: Date.now() / 1000 + 1.5 }));
  await echo.echo({}, options);
  const streams = [echo.echoRepeat({}, options), echo.echoCollect([], options), echo.echoStream([], options)];
  const errors = [...(await Promise.all(streams.map(failure))), await failure(echo.echo({}, options))];
  expect(errors.map(({ code }) => code)).toEqual(Array(4).fill(Status.UNAUTHENTICATED));
});

test("a provider function decides who calls, and a method without a rule is denied", async () => {
  const byKey = async ({ metadata }) => {
    if (metadata.get("x-key") === "bad") throw new RpcError(Status.UNAUTHENTICATED, "unknown key");
    return metadata.has("x-key") ? { subject: metadata.get("x-key"), roles: ["admin"] } : undefined;
  };
  const echo = await guarded(byKey, { "echo.v1.EchoService/Echo": "public" });
  const as = (key) => ({ metadata: { "x-key": key } });
  expect([(await echo.echo({})).message, (await echo.echo({}, as("ann"))).message]).toEqual([
    "undefined undefined",
    "ann admin",
  ]);
  expect((await failure(echo.echo({}, as("bad")))).message).toBe("unknown key");
  expect((await failure(echo.echoRepeat({}, as("ann")))).code).toBe(Status.PERMISSION_DENIED);
  expect((await failure(echo.echoRepeat({}))).code).toBe(Status.UNAUTHENTICATED);
});

test.each([
  ["grpc.reflection.v1.ServerReflection", ReflectionV1Alpha],
  ["grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", ReflectionV1],
])(
  "roles for %s guard the other version of reflection too, and making it public opens only itself",
  async (name, other) => {
    const ask = async (access, options) => {
      const interceptors = [auth({ providers: [jwt({ secret: SECRET })], rules: { [name]: access } })];
      const { address } = await serveEcho({}, { interceptors });
      return collect(createClient(other, channelTo(address)).serverReflectionInfo([{ listServices: "" }], options));
    };
    expect((await failure(ask(["admin"], bearing(await tokenFor())))).code).toBe(Status.PERMISSION_DENIED);
    expect(await ask(["admin"], bearing(await tokenFor({ roles: ["admin"] })))).toHaveLength(1);
    expect((await failure(ask("public", {}))).code).toBe(Status.UNAUTHENTICATED);
  },
);
