import { describe, expect, test } from "vitest";
import { createClient, defineService, field, message, rpc, Status } from "wirebeat";
import { aborted, collect, failure, gate, gauge, LINKS, newServer, plateau, range } from "../support/toolkit.js";

const MIB = 1024 * 1024;
const Row = message("Row", { n: field.int32(1), pad: field.bytes(2) });
const callbacks = { progress: rpc.notify(2, Row), check: rpc.ask(3, Row, Row) };
const Loads = defineService("loads.v1.LoadService", { put: rpc.clientStream(Row, Row, { callbacks }) });

// The same method as a peer has it that knows nothing of receipts.
const Up = message("Up", {
  kind: field.oneof({ request: field.message(1, Row), check: field.message(3, Row), end: field.bool(1002) }),
  questionId: field.uint32(1000),
});
const Down = message("Down", {
  kind: field.oneof({ response: field.message(1, Row), check: field.message(3, Row) }),
  questionId: field.uint32(1000),
});
const Plain = defineService("loads.v1.LoadService", { put: rpc.bidiStream(Up, Down) });

const check = ({ n }) => ({ n });
const buffered = (server) => gauge(server, "buffered_bytes");

function* rows(count: number, bytes: number, progress = { made: 0 }) {
  const row = { n: 0, pad: new Uint8Array(bytes) };
  for (; row.n < count; row.n++) {
    progress.made++;
    yield row;
  }
}

/** A handler that counts the rows that come in order, and asks about those that `asks` picks. */
const counting = (asks: (n: number) => boolean) => async (requests, _, caller) => {
  let count = 0;
  for await (const { n } of requests) {
    if (n === count && (!asks(n) || (await caller.check({ n })).n === n)) count++;
  }
  return { n: count };
};

describe.each(Object.keys(LINKS))("%s", (link) => {
  async function setUp(put, options = {}, [served, called]: any[] = [Loads, Loads]) {
    const server = newServer(options).add(served, { put });
    return { server, loads: createClient(called, await LINKS[link](server)) as any };
  }

  test("80 chunks of 1 MiB with a question for each arrive, and few of them wait on the server", async () => {
    const { server, loads } = await setUp(counting(() => true));
    const held = [];
    const note = async (question) => held.push(await buffered(server)) && question;
    expect((await loads.put(rows(80, MIB), { callbacks: { check: note } })).n).toBe(80);
    expect(Math.max(...held.slice(40))).toBeLessThan(8 * MIB);
    await expect.poll(() => buffered(server)).toBe(0);
  });

  test("140,000 tiny rows with one question arrive", async () => {
    const source = { made: 0 };
    const { loads } = await setUp(async (requests, call, caller) => {
      // So that as many rows as the transport takes are ahead of the answer.
      await plateau(() => source.made);
      return counting((n) => n === 0)(requests, call, caller);
    });
    expect((await loads.put(rows(140_000, 0, source), { callbacks: { check } })).n).toBe(140_000);
  });

  test("an upload that is larger than the server's whole budget still moves", async () => {
    const { loads } = await setUp(
      counting(() => true),
      { limits: { maxBufferedBytes: MIB } },
    );
    expect((await loads.put(rows(24, MIB / 2), { callbacks: { check } })).n).toBe(24);
  });

  test("a question that waits behind a slow notification does not let the upload run on", async () => {
    const { loads } = await setUp(async (requests, call, caller) => {
      caller.progress({});
      await caller.check({});
      return counting(() => false)(requests, call, caller);
    });
    const [source, resume] = [{ made: 0 }, gate()];
    const result = loads.put(rows(60, MIB, source), { callbacks: { check, progress: () => resume.opened } });
    expect(await plateau(() => source.made)).toBeLessThan(30);
    resume.open();
    expect((await result).n).toBe(60);
  });

  test("a handler that asks again and again and never reads holds a counted few, until its call ends", async () => {
    const { server, loads } = await setUp(async (_, call, caller) => {
      for (const n of range(100)) await caller.check({ n });
      await caller.progress({});
      await aborted(call.signal);
    });
    const [asked, controller] = [gate(), new AbortController()];
    const options = { signal: controller.signal, callbacks: { check, progress: asked.open } };
    const outcome = failure(loads.put(rows(1000, MIB), options));
    await Promise.race([asked.opened, outcome]);
    expect(await buffered(server)).toBeGreaterThanOrEqual(4 * MIB);
    controller.abort();
    expect((await outcome).code).toBe(Status.CANCELLED);
    await expect.poll(() => buffered(server)).toBe(0);
  });

  test("one task reads the upload while another's question stays open", async () => {
    const read = gate();
    const { loads } = await setUp(async (requests, call, caller) => {
      const answer = caller.check({ n: 1000 });
      const { n } = await counting(() => false)(requests, call, caller);
      read.open();
      return { n: n + (await answer).n };
    });
    const options = { timeoutMs: 20_000, callbacks: { check: (question) => read.opened.then(() => question) } };
    expect((await loads.put(rows(40, MIB), options)).n).toBe(1040);
  });

  test("a handler may set headers after it has read, and go on reading after it has left a loop", async () => {
    const { loads } = await setUp(async (requests, call) => {
      const first = await collect(requests, 2);
      const rest = await collect(requests);
      call.header.set("x-rows", `${first.length}+${rest.length}`);
    });
    let seen: string;
    await loads.put(rows(5, 0), { callbacks: { check }, onHeader: (header) => (seen = header.get("x-rows")) });
    expect(seen).toBe("2+3");
  });

  test("a caller that asks for no receipts gets none, and is refused if it never answers", async () => {
    const { loads } = await setUp(
      counting(() => true),
      {},
      [Loads, Plain],
    );
    const asked = gate();
    async function* polite() {
      yield { kind: { $case: "request", value: {} } };
      await asked.opened;
      yield { kind: { $case: "check", value: {} }, questionId: 1 };
    }
    const kinds = [];
    for await (const { kind } of loads.put(polite())) asked.open(void kinds.push(kind?.$case));
    expect(kinds).toEqual(["check", "response"]);

    const flood = range(40).map(() => ({ kind: { $case: "request", value: { pad: new Uint8Array(MIB) } } }));
    expect((await failure(collect(loads.put(flood)))).code).toBe(Status.RESOURCE_EXHAUSTED);
  });

  test("a server that gives no receipts gets the whole upload", async () => {
    async function* put(envelopes) {
      yield { kind: { $case: "check", value: { n: 1000 } }, questionId: 1 };
      let n = 0;
      for await (const { kind } of envelopes) {
        n += kind.$case === "request" ? 1 : (kind.value.n ?? 0);
        if (kind.$case === "end") break;
      }
      yield { kind: { $case: "response", value: { n } } };
    }
    const { loads } = await setUp(put, {}, [Plain, Loads]);
    expect((await loads.put(rows(40, MIB), { callbacks: { check } })).n).toBe(1040);
  });
});

test("notifications that pile up unsent end their call at the total", async () => {
  let sent = 0;
  async function put(_, call, caller) {
    for (; sent < 200 && !call.signal.aborted; sent++) {
      caller.progress({ pad: new Uint8Array(MIB) });
      await null;
    }
    return {};
  }
  const server = newServer({ engine: "socket", limits: { maxBufferedBytes: MIB } }).add(Loads, { put });
  const loads = createClient(Loads, await LINKS["over a socket"](server));
  expect((await failure(loads.put([], { callbacks: { check } }))).code).toBe(Status.RESOURCE_EXHAUSTED);
  expect(sent).toBeLessThan(80);
  await expect.poll(() => buffered(server)).toBe(0);
});

test("a single request counts while its handler awaits an answer, and a large answer still gets in", async () => {
  const Asks = defineService("loads.v1.AskService", { put: rpc.unary(Row, Row, { callbacks }) });
  const [pad, release] = [new Uint8Array(MIB), gate()];
  let begun = 0;
  const put = async (request, _, caller) => ++begun && { n: (await caller.check({})).pad.length + request.pad.length };
  const server = newServer({ engine: "socket", limits: { maxBufferedBytes: 16 * MIB } }).add(Asks, { put });
  const asks = createClient(Asks, await LINKS["over a socket"](server));
  const options = { callbacks: { check: () => release.opened.then(() => ({ pad })) } };
  const replies = Promise.all(range(40).map(() => asks.put({ pad }, options)));
  const atOnce = await plateau(() => begun);
  release.open();
  expect(new Set((await replies).map(({ n }) => n))).toEqual(new Set([2 * MIB]));
  expect(atOnce).toBeLessThan(12);
  await expect.poll(() => buffered(server)).toBe(0);
});
