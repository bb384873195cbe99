import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { describe, expect, test } from "vitest";
import { Server as Ours } from "../../src/compat/grpc-js/server.js";
import { closedLater, later } from "../support/cleanup.js";
import { authority } from "../support/security.js";
import { gate, tempDir } from "../support/toolkit.js";
import { bind, clientOf, echo, get, INSECURE, serveNotes } from "./server-support.js";

const { status } = grpc;

describe.each([
  ["grpc-js", grpc.Server],
  ["wirebeat/grpc-js", Ours],
])("ports of %s", (_name, Server) => {
  const serve = (handlers, options?) => serveNotes(new Server(options), handlers);

  /** A server with one call that is waiting for its answer. */
  async function busy(options?) {
    const held = gate<() => void>();
    const hold = (call, done) => (call.request.text ? held.open(() => echo(call, done)) : echo(call, done));
    const served = await serve({ get: hold }, options);
    const result = get(served.client, "held");
    return { ...served, result, answer: await held.opened };
  }

  test("it binds every form of address", async () => {
    const { server, service } = await serve({ get: echo });
    for (const form of ["0.0.0.0:0", "localhost:0", "dns:localhost:0", "dns:///127.0.0.1:0", "ipv4:127.0.0.1:0"])
      expect((await get(clientOf(service, `127.0.0.1:${await bind(server, form)}`), form)).texts).toEqual([form]);
    for (const address of [`unix:${join(tempDir(), "a")}`, `unix://${join(tempDir(), "b")}`])
      expect([await bind(server, address), (await get(clientOf(service, address))).code]).toEqual([1, status.OK]);
  });

  test("it binds [::] wherever the machine has IPv6", async () => {
    const probe = closedLater(createServer().listen(0, "::"));
    const worked = (attempt: Promise<unknown>) => attempt.then(Boolean, () => false);
    const possible = await worked(once(probe, "listening"));
    expect(await worked(bind((await serve({})).server, "[::]:0"))).toBe(possible);
  });

  test("a port in use is an error, unless the server itself has it", async () => {
    const { server, address } = await serve({});
    expect(`127.0.0.1:${await bind(server, address)}`).toBe(address);
    await expect(bind((await serve({})).server, address)).rejects.toThrow(
      /No address added out of total 1.*EADDRINUSE/,
    );
    expect(() => server.bindAsync(address, {} as never, () => {})).toThrow("creds must be a ServerCredentials object");
    expect(() => new Server().start()).toThrow("server must be bound in order to start");
    server.start();
    expect(() => server.start()).toThrow("server is already started");
  });

  test("each port has its own credentials", async () => {
    const { ca, issue } = authority();
    const [root, own, caller] = [readFileSync(ca), issue(), issue("/CN=caller")];
    const pairs = [{ private_key: readFileSync(own.key), cert_chain: readFileSync(own.cert) }];
    const { server, service, client } = await serve({
      get: (call, done) => done(null, { text: call.getAuthContext().sslPeerCertificate?.subject.CN ?? "nobody" }),
    });
    const tls = await bind(server, "localhost:0", grpc.ServerCredentials.createSsl(null, pairs));
    const mutual = await bind(server, "localhost:0", grpc.ServerCredentials.createSsl(root, pairs, true));
    const ask = (port: number, who?) => {
      const identity = who ? [readFileSync(who.key), readFileSync(who.cert)] : [];
      return get(clientOf(service, `localhost:${port}`, {}, grpc.credentials.createSsl(root, ...identity)));
    };
    const stranger = authority().issue("/CN=stranger");
    expect(
      await Promise.all([get(client), ask(tls), ask(mutual, caller), ask(mutual), ask(mutual, stranger)]),
    ).toMatchObject([{ texts: ["nobody"] }, { texts: ["nobody"] }, { texts: ["caller"] }, { code: 14 }, { code: 14 }]);
    await expect(bind(server, `localhost:${tls}`)).rejects.toThrow("already bound with incompatible credentials");
  });

  test("interceptors in a port's credentials guard that port alone", async () => {
    const { server, service, client } = await serve({ get: echo });
    const refuse: grpc.ServerInterceptor = (_method, call) =>
      new grpc.ServerInterceptingCall(call, {
        start: (next) => next({ onReceiveMetadata: () => call.sendStatus({ code: 7, details: "no" }) }),
      });
    const guarded = grpc.experimental.createServerCredentialsWithInterceptors(INSECURE, [refuse]);
    const other = clientOf(service, `127.0.0.1:${await bind(server, "127.0.0.1:0", guarded)}`);
    expect([(await get(client)).code, (await get(other)).code]).toEqual([status.OK, status.PERMISSION_DENIED]);
  });

  test("it serves connections that are handed to it", async () => {
    const { server, service } = await serve({ get: echo });
    const injector = server.createConnectionInjector(INSECURE);
    const front = closedLater(createServer((socket) => injector.injectConnection(socket)).listen(0, "127.0.0.1"));
    await once(front, "listening");
    expect((await get(clientOf(service, `127.0.0.1:${(front.address() as any).port}`), "in")).texts).toEqual(["in"]);
  });

  test("unbind frees one port, and lets its calls finish", async () => {
    const { server, service, address, result, answer } = await busy();
    const other = `127.0.0.1:${await bind(server)}`;
    server.unbind(address);
    expect((await get(clientOf(service, address))).code).toBe(status.UNAVAILABLE);
    answer();
    expect([(await result).texts, (await get(clientOf(service, other))).code]).toEqual([["held"], status.OK]);
    await bind(server, address);
    expect((await get(clientOf(service, address))).code).toBe(status.OK);
  });

  test("drain ends a port's calls after the grace, and goes on listening", async () => {
    const { server, service, address, result } = await busy();
    server.drain(address, 50);
    expect([status.CANCELLED, status.UNAVAILABLE]).toContain((await result).code);
    expect((await get(clientOf(service, address))).code).toBe(status.OK);
  });

  test("tryShutdown refuses new callers and waits for running calls", async () => {
    const { server, service, address, result, answer } = await busy();
    let stopped = false;
    server.tryShutdown(() => (stopped = true));
    expect([(await get(clientOf(service, address))).code, stopped]).toEqual([status.UNAVAILABLE, false]);
    expect(() => server.bindAsync(address, INSECURE, () => {})).toThrow("bindAsync called after shutdown");
    answer();
    expect((await result).texts).toEqual(["held"]);
    await expect.poll(() => stopped).toBe(true);
  });

  test("forceShutdown cuts a tryShutdown short", async () => {
    const { server, result } = await busy();
    const stopped = promisify(server.tryShutdown).call(server);
    server.forceShutdown();
    expect([status.CANCELLED, status.UNAVAILABLE]).toContain((await result).code);
    await stopped;
  });

  test("forceShutdown cancels calls, and frees the port at once", async () => {
    const { server, result, address } = await busy();
    server.forceShutdown();
    await bind((await serve({})).server, address);
    expect((await result).code).toBe(status.CANCELLED);
  });

  test("keepalive ends the calls of a peer that has gone silent", async () => {
    const begun = gate<any>();
    const keepalive = { "grpc.keepalive_time_ms": 100, "grpc.keepalive_timeout_ms": 500 };
    const { service, address } = await serve({ get: begun.open }, keepalive);
    const sockets = [];
    const relay = createServer((near) => {
      const far = connect(Number(address.split(":")[1]), "127.0.0.1");
      for (const socket of [near, far]) sockets.push(socket.on("error", () => {}));
      near.pipe(far).pipe(near);
    });
    await once(closedLater(relay).listen(0, "127.0.0.1"), "listening");
    later(() => sockets.map((socket) => socket.destroy()));
    void get(clientOf(service, `127.0.0.1:${(relay.address() as any).port}`));
    const call = await begun.opened;
    sockets[0].unpipe();
    await expect.poll(() => call.cancelled).toBe(true);
  });

  test("an old connection's calls end after the grace, and an idle connection is closed", async () => {
    const old = await busy({ "grpc.max_connection_age_ms": 300, "grpc.max_connection_age_grace_ms": 100 });
    expect([status.CANCELLED, status.UNAVAILABLE]).toContain((await old.result).code);
    const { client } = await serve({ get: echo }, { "grpc.max_connection_idle_ms": 200 });
    await get(client);
    await expect.poll(() => client.getChannel().getConnectivityState(false)).toBe(grpc.connectivityState.IDLE);
  });
});
