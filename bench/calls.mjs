// Load on a gRPC method: from h2load, and from a generator of our own where requests must differ or keep a pace.
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { generate, scratchFile } from "./processes.mjs";
import { percentile, SECONDS } from "./report.mjs";

export function framed(type, init) {
  const message = type.encode(type.fromPartial(init)).finish();
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/**
 * Makes `count` calls. h2load takes any HTTP 200 for success, but a failed call has no message, so the bytes of
 * messages that came back must be `responseBytes` for every call.
 */
export async function h2load(address, { path, body, connections, streams, responseBytes }, count, withLatency = false) {
  const [data, log] = [scratchFile(), scratchFile()];
  writeFileSync(data, body);
  const calls = Math.max(Math.round(count), connections * streams);
  const output = await generate("h2load", [
    ...[
      "-n",
      calls,
      "-c",
      connections,
      "-m",
      streams,
      "-d",
      data,
      "-H",
      "content-type: application/grpc",
      "-H",
      "te: trailers",
    ],
    ...(withLatency ? ["--log-file", log] : []),
    `http://${address}${path}`,
  ]);
  const received = Number(/\((\d+)\) data/.exec(output)?.[1]);
  if (!output.includes(`${calls} succeeded`) || received !== calls * responseBytes)
    throw new Error(`wrong replies:\n${output}`);
  const rate = Number(/([\d.]+) req\/s/.exec(output)[1]);
  if (!withLatency) return { rate };
  const times = readFileSync(log, "utf8")
    .trim()
    .split("\n")
    .map((line) => Number(line.split("\t")[2]) / 1000);
  return { rate, p50: percentile(times, 0.5), p99: percentile(times, 0.99) };
}

/** Warms a server up, which is slow where the compiler shares its core, and returns how many calls take it about one measurement's time. */
export async function warmUp(address, work) {
  let count = 0;
  for (const seconds of [1, 2, 2, 2, SECONDS]) count = (await h2load(address, work, count)).rate * seconds;
  return count;
}

export const OPENING = Buffer.concat([
  Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"),
  frame(4, 0, 0, Buffer.from([0, 4, 0x40, 0, 0, 0])),
  frame(8, 0, 0, Buffer.from([0x40, 0, 0, 0])),
]);

export function frame(type, flags, id, payload = Buffer.alloc(0)) {
  const bytes = Buffer.allocUnsafe(9 + payload.length);
  bytes.writeUInt32BE(payload.length * 256 + type);
  bytes[4] = flags;
  bytes.writeUInt32BE(id, 5);
  bytes.set(payload, 9);
  return bytes;
}

/** One connection for unary calls with small requests. `done` hears whether a call got a message, and its time. */
export function caller(address, path, done, extraHeaders = {}) {
  const headers = {
    ":method": "POST",
    ":scheme": "http",
    ":path": path,
    ":authority": address,
    "content-type": "application/grpc",
    te: "trailers",
    ...extraHeaders,
  };
  const literal = (text) => String.fromCharCode(text.length) + text;
  const entries = Object.entries(headers);
  let block = Buffer.from(entries.map(([name, value]) => `\x40${literal(name)}${literal(value)}`).join(""), "latin1");
  const indexed = Buffer.from(entries.map((_, index) => 0x80 + 61 + entries.length - index));
  const socket = connect({ host: "127.0.0.1", port: address.split(":")[1], noDelay: true });
  const running = new Map();
  let [nextId, unread, output, received] = [1, Buffer.alloc(0), [OPENING], 0];

  function flush() {
    if (output.length > 0) socket.write(Buffer.concat(output));
    output = [];
  }
  socket.on("data", (chunk) => {
    unread = unread.length > 0 ? Buffer.concat([unread, chunk]) : chunk;
    let at = 0;
    for (let end; at + 9 <= unread.length; at = end) {
      end = at + 9 + unread.readUIntBE(at, 3);
      if (end > unread.length) break;
      const [type, flags, id] = [unread[at + 3], unread[at + 4], unread.readUInt32BE(at + 5)];
      const call = running.get(id);
      if (type === 0) received += end - at - 9;
      if (type === 0 && call) call.answered = true;
      else if ((type === 4 || type === 6) && flags === 0)
        output.push(frame(type, 1, 0, type === 6 ? unread.subarray(at + 9, end) : undefined));
      else if (call && (type === 3 || (type === 1 && flags & 1))) {
        running.delete(id);
        done(call.answered, performance.now() - call.startedAt);
      }
    }
    unread = unread.subarray(at);
    if (received >= 2 ** 24) {
      output.push(frame(8, 0, 0, Buffer.from([1, 0, 0, 0])));
      received -= 2 ** 24;
    }
    flush();
  });
  return {
    flush,
    call(body) {
      running.set(nextId, { answered: false, startedAt: performance.now() });
      output.push(frame(1, 4, nextId, block), frame(0, 1, nextId, body));
      [block, nextId] = [indexed, nextId + 2];
    },
    close: () => socket.destroy(),
  };
}

/** Keeps calls running with bodies picked at random, and returns their rate. Any failure is an error. */
export async function variedCalls(address, path, bodies, { connections = 8, streams = 16, seconds = SECONDS } = {}) {
  const counts = { true: 0, false: 0 };
  const next = (each) => each.call(bodies[Math.floor(Math.random() * bodies.length)]);
  const callers = Array.from({ length: connections }, () => {
    const each = caller(address, path, (answered) => {
      counts[answered]++;
      next(each);
    });
    for (let stream = 0; stream < streams; stream++) next(each);
    each.flush();
    return each;
  });
  const startedAt = performance.now();
  await new Promise((resolve) => setTimeout(resolve, seconds * 1000));
  for (const each of callers) each.close();
  if (counts.false > 0) throw new Error(`${counts.false} calls of ${path} failed`);
  return (counts.true * 1000) / (performance.now() - startedAt);
}
