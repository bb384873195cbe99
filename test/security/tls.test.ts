import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { auth, clientCertificate, createServer, Status } from "wirebeat";
import { isolated, serve, wirebeat } from "../support/processes.js";
import { authority, secretFile } from "../support/security.js";
import { echoClient, failure, recordingLogger, serveEcho } from "../support/toolkit.js";

const handlers = {
  echo: (_, call) => ({ message: call.identity ? `${call.identity.subject}: ${call.identity.roles}` : "hello" }),
  echoStream: (requests) => requests,
};
const refusal = async (address, options) =>
  (await failure(echoClient(address, { retry: false, ...options }).echo({}))).message;

test("each backend's certificate is checked against its own name", async () => {
  const { ca, issue } = authority();
  const byName = await serveEcho({ echo: () => ({ message: "name" }) }, { tls: issue("/CN=a", "DNS:localhost") });
  const byAddress = await serveEcho({ echo: () => ({ message: "ip" }) }, { tls: issue("/CN=b", "IP:127.0.0.1") });
  const echo = echoClient([byName.address.replace("127.0.0.1", "localhost"), byAddress.address], { tls: { ca } });
  const seen = new Set();
  await expect.poll(async () => seen.add((await echo.echo({})).message).size).toBe(2);
  expect(await refusal(byName.address, { tls: { ca } })).toContain("TLS certificate is not for 127.0.0.1");
  expect((await echoClient(byName.address, { tls: { ca, serverName: "localhost" } }).echo({})).message).toBe("name");
});

test("a mismatch between client and server says what it is", async () => {
  const { ca, issue } = authority();
  const plain = await serveEcho(handlers);
  const secure = await serveEcho(handlers, { tls: issue() });
  const mutual = await serveEcho(handlers, { tls: { ...issue(), clientCa: ca } });
  expect(await refusal(plain.address, { tls: { ca } })).toMatch(/not speak TLS/);
  expect(await refusal(secure.address, {})).toContain("it may expect TLS");
  expect(await refusal(secure.address, { tls: true })).toContain("TLS certificate is not trusted");
  expect(await refusal(mutual.address, { tls: { ca } })).toContain("TLS client certificate");
  expect(await refusal(mutual.address, { tls: { ca, ...authority().issue() } })).toContain("TLS client certificate");
});

test("a client certificate gives an identity with roles", async () => {
  const { ca, issue } = authority();
  const interceptors = [auth({ providers: [clientCertificate()], rules: { "echo.v1.EchoService": ["b"] } })];
  const { address } = await serveEcho(handlers, { tls: { ...issue(), clientCa: ca }, interceptors });
  const as = (subject) => echoClient(address, { tls: { ca, ...issue(subject) } }).echo({});
  expect((await as("/CN=pump/OU=a/OU=b")).message).toBe("pump: a,b");
  expect((await failure(as("/CN=pump\nOU=b"))).code).toBe(Status.PERMISSION_DENIED);
});

test("replaced files take effect without dropping a stream, and half-written ones do not", async () => {
  const [before, after] = [authority(), authority()];
  const [files, next] = [before.issue(), after.issue()];
  const logger = recordingLogger();
  const { address } = await serveEcho(handlers, { tls: files, logger });
  const requests = new PassThrough({ objectMode: true });
  const stream = echoClient(address, { tls: { ca: before.ca } }).echoStream(requests);
  const relay = async (message) => requests.write({ message }) && (await stream.next()).value.message;
  expect(await relay("before")).toBe("before");

  const warned = (text) => expect.poll(() => logger.lines.at(-1)?.problem).toContain(text);
  writeFileSync(files.cert, readFileSync(next.cert, "utf8") + readFileSync(after.ca, "utf8").slice(0, 200));
  await warned("cut short");
  copyFileSync(next.cert, files.cert);
  await warned("not the key of that certificate");
  expect((await echoClient(address, { tls: { ca: before.ca } }).echo({})).message).toBe("hello");

  copyFileSync(next.key, files.key);
  const trusting = { tls: { ca: before.ca }, waitForReady: true };
  await expect.poll(() => logger.lines.at(-1).message).toBe("new TLS certificates are in use");
  const late = echoClient(address, trusting);
  const answer = late.echo({});
  copyFileSync(after.ca, before.ca);
  expect([(await answer).message, await relay("after")]).toEqual(["hello", "after"]);
  requests.end();
});

test("bad certificate files stop the start, by name", () => {
  const { cert, key } = authority().issue();
  expect(() => createServer({ tls: { cert: "missing.pem", key } })).toThrow(
    "TLS certificate missing.pem: there is no such file",
  );
  expect(() => createServer({ tls: { cert: key, key } })).toThrow("holds no certificate");
  expect(() => createServer({ tls: { cert, key: cert } })).toThrow("holds no whole private key");
});

test("a token is not sent in clear text to an address that is not loopback, unless allowed", async () => {
  const seen = [];
  const { address } = await serveEcho({
    echo: (_, call) => void seen.push(call.metadata.get("authorization")),
  } as never);
  // This reaches the same loopback listener, by an address that the client cannot know to be local.
  const target = address.replace("127.0.0.1", "0.0.0.0");
  expect(await refusal(target, { credentials: () => "t" })).toContain("in clear text");
  expect((await failure(echoClient(target).echo({}, { metadata: { authorization: "x" } }))).code).toBe(
    Status.UNAUTHENTICATED,
  );
  await echoClient(target, { credentials: () => "allowed", insecureCredentials: true }).echo({});
  await echoClient(address, { credentials: () => "local" }).echo({});
  expect(seen).toEqual(["Bearer allowed", "Bearer local"]);
});

test("serve refuses to face a network unprotected, and says what is missing", async () => {
  const { cert, key } = authority().issue();
  const refused = async (...args) => (await wirebeat(["serve", ...args], { env: isolated() })).stderr;
  expect(await refused("--listen", "0.0.0.0:0")).toMatch(
    /^wirebeat: --listen 0.0.0.0:0 .* without TLS .* and authentication .*--insecure/,
  );
  expect(await refused("--http-listen", "[::]:0", "--tls-cert", cert, "--tls-key", key)).toMatch(
    /without authentication/,
  );
  expect(await refused("--listen", "0.0.0.0:0", "--jwt-secret-file", secretFile())).toMatch(/without TLS \([^)]*\);/);
  expect(await refused("--tls-cert", cert)).toContain("go together");
  expect(await refused("--jwks-url", "http://example.com/keys")).toContain("takes an https URL");
  const open = await serve(["--listen", "0.0.0.0:0", "--insecure"]);
  expect(open.output.stderr).toContain("--insecure: --listen 0.0.0.0:0 can be reached");
});

test("the command line mints a token and calls over mutual TLS", async () => {
  const { ca, issue } = authority();
  const [own, caller, secret] = [issue(), issue("/CN=cli"), secretFile()];
  const server = await serve([
    "--tls-cert",
    own.cert,
    "--tls-key",
    own.key,
    "--tls-client-ca",
    ca,
    "--jwt-secret-file",
    secret,
    "--audit",
  ]);
  const minted = await wirebeat(["token", "--jwt-secret-file", secret, "--subject", "ann", "--role", "devices.beat"]);
  const beat = ["call", server.address, "heartbeat.v1.HeartbeatService/Beat", '{"deviceId":"hidden-id"}'];
  const tls = ["--tls-ca", ca, "--tls-cert", caller.cert, "--tls-key", caller.key];
  expect((await wirebeat([...beat, ...tls])).stderr).toContain("PERMISSION_DENIED: Beat needs the role devices.beat");
  expect(await wirebeat([...beat, ...tls], { env: { WIREBEAT_TOKEN: minted.stdout } })).toMatchObject({ code: 0 });

  const { stderr } = await server.stop("SIGTERM");
  const records = stderr
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))
    .filter(({ method }) => method?.endsWith("/Beat"));
  expect(records).toMatchObject([
    { subject: "cli", status: "PERMISSION_DENIED" },
    { subject: "ann", status: "OK" },
  ]);
  expect(stderr).not.toMatch(/hidden-id|eyJ/);
});
