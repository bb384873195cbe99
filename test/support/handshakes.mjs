// Ends TLS handshakes in every way, with every kind of client, and prints what each side said of each.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer as createHttpsServer } from "node:https";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import tls from "node:tls";
import { connect, createClient, createServer } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import * as grpc from "wirebeat/grpc-js";

const { ca, good, expired, stranger, misnamed } = JSON.parse(process.argv[2]);
const pem = ({ cert, key }) => ({ cert: readFileSync(cert), key: readFileSync(key) });
const GARBAGE = Buffer.alloc(64, 0xff);
const HOST = "127.0.0.1";
const ignore = () => {};
const dial = (port) => net.connect({ port, host: HOST, noDelay: true }).on("error", ignore);

/** Each starts one call, and gives "OK" or its failure's text. */
const CLIENTS = {
  socket: (port, options) => ownClient("socket", port, options),
  "grpc-js": (port, options) => ownClient("grpc-js", port, options),
  compat(port, { tls: given, connectTimeoutMs = 20_000, checkServerIdentity }) {
    const { key, cert } = given?.cert ? pem(given) : {};
    const verify = checkServerIdentity && { checkServerIdentity };
    const credentials = given
      ? grpc.credentials.createSsl(readFileSync(given.ca), key, cert, verify)
      : grpc.credentials.createInsecure();
    const channelOverride = new grpc.Channel(`${HOST}:${port}`, credentials, {
      "grpc.ssl_target_name_override": "localhost",
    });
    const client = new grpc.Client("", credentials, { channelOverride });
    const same = (bytes) => bytes;
    const options = { deadline: Date.now() + connectTimeoutMs };
    const outcome = new Promise((resolve) =>
      client.makeUnaryRequest("/echo.v1.EchoService/Echo", same, same, Buffer.alloc(0), options, (error) =>
        resolve(error?.details ?? "OK"),
      ),
    );
    return { outcome, close: () => client.close() };
  },
};

function ownClient(engine, port, options) {
  const channel = connect(`${HOST}:${port}`, { engine, retry: false, healthService: false, ...options });
  const outcome = createClient(EchoServiceDefinition, channel)
    .echo({})
    .then(
      () => "OK",
      (error) => error.message,
    );
  return { outcome, close: () => channel.close() };
}

/** The servers and the client of one case. */
class Scene {
  #closers = [];
  #problem = new Promise((resolve) => {
    this.onProblem = resolve;
  });

  constructor(kind) {
    this.kind = kind;
  }

  async serve(options = {}) {
    const note = ({ problem }) => problem && this.onProblem(problem);
    const logger = { debug: note, info: ignore, warn: note, error: note };
    this.server = createServer({ logger, drainNoticeMs: 0, drainTimeoutMs: 1, ...options });
    this.#closers.push(() => this.server.close());
    this.server.add(EchoServiceDefinition, { echo: (same) => same });
    return Number((await this.server.listen(`${HOST}:0`)).split(":")[1]);
  }

  async listen(server) {
    const sockets = [];
    server.on("connection", (socket) => sockets.push(socket.on("error", ignore)));
    this.#closers.push(() => {
      server.close();
      for (const socket of sockets) socket.destroy();
    });
    await once(server.listen(0, HOST), "listening");
    return server.address().port;
  }

  /** A server of Node's that ends TLS, and passes the clear text on to ours. */
  async terminator(options) {
    const port = await this.serve();
    return this.listen(
      tls.createServer({ ...pem(good), ...options }, (near) => {
        const far = dial(port);
        near.on("error", ignore).on("close", () => far.destroy());
        near.pipe(far).pipe(near);
      }),
    );
  }

  /** Passes bytes on, but gives `fault` the flight of that number. A flight is what one side says before the other answers. */
  relay(port, step, fault) {
    return this.listen(
      net.createServer({ noDelay: true }, (near) => {
        const far = dial(port);
        let [flight, speaker] = [-1, undefined];
        const pass = (from, to) =>
          from.on("data", (chunk) => {
            if (flight === step) return;
            if (speaker !== from) flight++;
            speaker = from;
            if (flight === step) fault({ near, far, to, chunk });
            else to.write(chunk);
          });
        pass(near, far).on("close", () => far.destroy());
        pass(far, near).on("close", () => near.end());
      }),
    );
  }

  /** Passes bytes on in as few packets as it can, so that data comes with the end of the handshake. */
  batcher(port) {
    return this.listen(
      net.createServer((near) => {
        const far = dial(port);
        for (const [from, to] of [
          [near, far],
          [far, near],
        ]) {
          from.on("data", (chunk) => {
            to.cork();
            to.write(chunk);
            setTimeout(() => to.uncork(), 30);
          });
          from.on("close", () => to.end());
        }
      }),
    );
  }

  call(port, options = { tls: { ca } }) {
    this.client = CLIENTS[this.kind](port, options);
    this.#closers.push(this.client.close);
    return this.client.outcome;
  }

  /** What the client said, and then what the server logged. */
  async both(port, options) {
    return `${await this.call(port, options)} | ${await this.logged()}`;
  }

  logged() {
    return Promise.race([this.#problem, sleep(10_000, "nothing was logged", { ref: false })]);
  }

  /** Greets our server as no client of ours would. */
  async greet(options, speak) {
    const port = await this.serve({ tls: good });
    const socket = options ? tls.connect({ port, host: HOST, ca: readFileSync(ca), ...options }) : dial(port);
    this.#closers.push(() => socket.destroy());
    speak?.(socket);
    socket.on("error", ignore).resume();
    return this.logged();
  }

  async close() {
    for (const close of this.#closers.reverse()) await close();
  }
}

const OLD_TLS = { minVersion: "TLSv1", maxVersion: "TLSv1.1", ciphers: "DEFAULT@SECLEVEL=0" };
const TLS_12 = { maxVersion: "TLSv1.2" };
const mutual = { tls: { ...good, clientCa: ca } };
const speaking = (options, speak) =>
  tls.createServer({ ...pem(good), ...options }, (socket) => speak(socket.on("error", ignore).resume()));

const CALLS = {
  "no ALPN": async (s) => s.call(await s.terminator({})),
  "no ALPN, TLS 1.2": async (s) => s.call(await s.terminator(TLS_12)),
  "no ALPN, HTTP/1.1": async (s) =>
    s.call(await s.listen(createHttpsServer({ ...pem(good), ALPNProtocols: [] }, ignore))),
  "wrong ALPN": async (s) => s.call(await s.terminator({ ALPNProtocols: ["http/1.1"] })),
  "old server": async (s) => s.call(await s.terminator(OLD_TLS)),
  "expired server": async (s) => s.both(await s.serve({ tls: expired })),
  "untrusted server": async (s) => s.both(await s.serve({ tls: stranger })),
  "misnamed server": async (s) => s.call(await s.serve({ tls: misnamed })),
  "good client": async (s) => s.call(await s.serve(mutual), { tls: { ca, ...good } }),
  "expired client": async (s) => s.both(await s.serve(mutual), { tls: { ca, ...expired } }),
  "untrusted client": async (s) => s.both(await s.serve(mutual), { tls: { ca, ...stranger } }),
  "no client certificate": async (s) => s.both(await s.serve(mutual)),
  "clear text to TLS": async (s) => s.both(await s.serve({ tls: good }), {}),
  "TLS to clear text": async (s) => s.both(await s.serve()),
  "data with the handshake's end": async (s) => s.call(await s.batcher(await s.serve({ tls: good }))),
  "data with the handshake's end, TLS 1.2": async (s) => s.call(await s.batcher(await s.terminator(TLS_12))),
  "garbage with the handshake's end": async (s) =>
    s.call(await s.batcher(await s.listen(speaking(TLS_12, (socket) => socket.end(GARBAGE))))),
  "close with the handshake's end": async (s) =>
    s.call(await s.batcher(await s.listen(speaking(TLS_12, (socket) => socket.end())))),
};

const FAULTS = {
  reset: (_, { near, far }) => [near.resetAndDestroy(), far.resetAndDestroy()],
  close: (_, { near, far }) => [near.end(), far.end()],
  garbage: (_, { to }) => to.end(GARBAGE),
  "half a flight": (_, { to, chunk }) => to.end(chunk.subarray(0, 20)),
  silence: ignore,
  "client's close()": (s, { near }) => [s.client.close(), setTimeout(() => near.end(), 50)],
  "server's close()": (s) => s.server.close(),
};
for (const [name, fault] of Object.entries(FAULTS)) {
  for (const step of [0, 1, 2, 3]) {
    CALLS[`${name} at step ${step}`] = async (s) => {
      const port = await s.relay(await s.serve({ tls: good }), step, (link) => fault(s, link));
      return s.call(port, { tls: { ca }, ...(name === "silence" && { connectTimeoutMs: 300 }) });
    };
  }
}

const OTHERS = {
  "caller with the wrong ALPN": (s) => s.greet({ ALPNProtocols: ["spdy/3"] }),
  "caller with old TLS": (s) => s.greet(OLD_TLS),
  "caller with no ALPN, HTTP/1.1": (s) => s.greet({}, (socket) => socket.write("GET / HTTP/1.1\r\n\r\n")),
  "caller with garbage": (s) => s.greet(undefined, (socket) => socket.write(GARBAGE)),
  async "caller that is silent"(s) {
    dial(await s.serve({ tls: good, limits: { handshakeTimeoutMs: 100 } })).resume();
    return s.logged();
  },
  async "close() from inside the handshake"(s) {
    const checkServerIdentity = () => {
      s.client.close();
      return new Error("not this one");
    };
    return s.call(await s.serve({ tls: good }), { tls: { ca }, checkServerIdentity, connectTimeoutMs: 2000 });
  },
};

const outcomes = {};
async function play(group, kind, cases) {
  outcomes[group] = {};
  const playOne = async ([name, run]) => {
    const scene = new Scene(kind);
    outcomes[group][name] = await run(scene);
    await scene.close();
  };
  await Promise.all(Object.entries(cases).map(playOne));
}
for (const kind of Object.keys(CLIENTS)) await play(kind, kind, CALLS);
await play("others", "compat", OTHERS);
console.log(JSON.stringify(outcomes));
