import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  auth,
  contextKey,
  createClient,
  defineService,
  field,
  jwt,
  message,
  RpcError,
  rpc,
  Status,
  serveHttp,
} from "wirebeat";
import { mock } from "wirebeat/testing";
import { connectSqlite, type SqliteConnection } from "../../src/service/storage/sqlite-driver.js";
import { closedLater } from "../support/cleanup.js";
import { bearing, SECRET, tokenFor } from "../support/security.js";
import {
  aborted,
  channelTo,
  collect,
  failure,
  gate,
  LINKS,
  newServer,
  range,
  recordingLogger,
  tempDir,
} from "../support/toolkit.js";

const Note = message("Note", { text: field.string(1) });
const Notes = defineService("notes.v1.NoteService", {
  one: rpc.unary(Note, Note, { http: { get: "/v1/notes/{text}" } }),
  down: rpc.serverStream(Note, Note),
  up: rpc.clientStream(Note, Note),
  both: rpc.bidiStream(Note, Note),
  asking: rpc.unary(Note, Note, { callbacks: { progress: rpc.notify(2, Note) } }),
});

/** One call of each kind, resolving to its one response. */
const KINDS = {
  unary: (notes, options?) => notes.one({}, options),
  "server stream": async (notes, options?) => (await collect(notes.down({}, options)))[0],
  "client stream": (notes, options?) => notes.up([{}], options),
  bidirectional: async (notes, options?) => (await collect(notes.both([{}], options)))[0],
  "with callbacks": (notes, options?) => notes.asking({}, { ...options, callbacks: { progress() {} } }),
};

function eachKind(body: (call) => unknown): any {
  const one = async (_, call) => ({ text: (await body(call)) ?? "" });
  async function* stream(input, call) {
    yield await one(input, call);
  }
  return { one, up: one, asking: one, down: stream, both: stream };
}

const User = contextKey<string>("user");
const setUser = (call, next) => {
  call.set(User, call.metadata.get("user"));
  return next();
};

describe.each(Object.keys(LINKS))("%s", (link) => {
  async function setUp(body, interceptors) {
    const logger = recordingLogger();
    const server = newServer({ logger }).add(Notes, eachKind(body), { interceptors });
    return { notes: createClient(Notes, await LINKS[link](server)), logs: logger.lines };
  }

  test("calls of every kind that overlap each get their own user", async () => {
    const kinds = Object.values(KINDS);
    const all = gate();
    let arrived = 0;
    const whenAllHaveArrived = (call) => {
      if (++arrived === 20) all.open();
      return all.opened.then(() => call.get(User));
    };
    const { notes } = await setUp(whenAllHaveArrived, [setUser]);
    const replies = range(20).map((n) => kinds[n % kinds.length](notes, { metadata: { user: `u${n}` } }));
    expect(await Promise.all(replies)).toEqual(range(20).map((n) => ({ text: `u${n}` })));
  });

  test("a handler whose key is not set fails, even for one of the same name, and only the log names it", async () => {
    const { notes, logs } = await setUp((call) => call.get(contextKey("user")), [setUser]);
    const { code, message } = await failure(notes.one({}, { metadata: { user: "ann" } }));
    expect([code, message]).toEqual([Status.INTERNAL, "internal error"]);
    expect(logs[0].err.message).toContain('the context key "user" is not set');
  });

  describe.each(Object.entries(KINDS))("a transaction around a %s call", (_, callOnce) => {
    /** Each handler adds a row, whose parent SQLite checks only at the commit, and then runs `rest`. */
    async function inTransaction(rest: (call) => unknown, parent = 1) {
      const Transaction = contextKey<SqliteConnection>("transaction");
      const file = join(tempDir(), "db");
      const observer = closedLater(connectSqlite(file)).exec(`PRAGMA synchronous = OFF;
        CREATE TABLE parents (id INTEGER PRIMARY KEY); INSERT INTO parents VALUES (1);
        CREATE TABLE notes (parent REFERENCES parents DEFERRABLE INITIALLY DEFERRED)`);
      const steps = [];
      const over = gate();
      async function transactional(call, next) {
        const database = connectSqlite(file).exec("PRAGMA synchronous = OFF; BEGIN");
        try {
          call.set(Transaction, database);
          await next();
          // Time for a status that was sent too early to win.
          await new Promise((resolve) => setImmediate(resolve));
          database.exec("COMMIT");
          steps.push("commit");
        } catch (error) {
          database.exec("ROLLBACK");
          steps.push("rollback");
          throw error;
        } finally {
          database.close();
          over.open();
        }
      }
      async function write(call) {
        call.get(Transaction).prepare("INSERT INTO notes VALUES (?)").run(parent);
        try {
          await rest(call);
        } finally {
          steps.push("handler");
        }
      }
      const { notes } = await setUp(write, [transactional]);
      const outcome = () => over.opened.then(() => [...steps, observer.prepare("SELECT * FROM notes").all().length]);
      return { notes, steps, outcome };
    }

    /** A handler that carries on for a while after its call was cut short, and returns as if all were well. */
    const heedless = (call) => aborted(call.signal).catch(() => new Promise((resolve) => setTimeout(resolve, 5)));

    test("has committed when the caller hears OK", async () => {
      const { notes, steps, outcome } = await inTransaction(() => {});
      await callOnce(notes);
      expect([steps.at(-1), await outcome()]).toEqual(["commit", ["handler", "commit", 1]]);
    });

    test("rolls back when the handler fails", async () => {
      const { notes, outcome } = await inTransaction(() => Promise.reject(new RpcError(Status.NOT_FOUND, "no")));
      expect((await failure(callOnce(notes))).code).toBe(Status.NOT_FOUND);
      expect(await outcome()).toEqual(["handler", "rollback", 0]);
    });

    test("fails the call when the commit fails", async () => {
      const { notes, outcome } = await inTransaction(() => {}, 2);
      expect((await failure(callOnce(notes))).code).toBe(Status.INTERNAL);
      expect(await outcome()).toEqual(["handler", "rollback", 0]);
    });

    test("rolls back, once the handler is done, when the caller cancels", async () => {
      const controller = new AbortController();
      const { notes, outcome } = await inTransaction((call) => {
        controller.abort();
        return heedless(call);
      });
      expect((await failure(callOnce(notes, { signal: controller.signal }))).code).toBe(Status.CANCELLED);
      expect(await outcome()).toEqual(["handler", "rollback", 0]);
    });

    test("rolls back when the deadline passes", async () => {
      // On a busy machine a short deadline may pass before the handler begins.
      for (let timeoutMs = 40; ; timeoutMs *= 2) {
        let began = false;
        const { notes, outcome } = await inTransaction((call) => {
          began = true;
          return heedless(call);
        });
        expect((await failure(callOnce(notes, { timeoutMs }))).code).toBe(Status.DEADLINE_EXCEEDED);
        if (began) return expect(await outcome()).toEqual(["handler", "rollback", 0]);
      }
    });
  });
});

test("REST, Connect, a factory and a mock get the value too", async () => {
  const interceptors = [setUser];
  const server = newServer({ interceptors }).add(Notes, (call) => {
    const text = call.get(User);
    return { one: () => ({ text }) };
  });
  const base = `http://${await serveHttp(server, "127.0.0.1:0")}`;
  const headers = { user: "ann", "content-type": "application/json", connection: "close" };
  const standIn = closedLater(mock(Notes, { one: (_, call) => ({ text: call.get(User) }) }, { interceptors }));
  expect([
    await (await fetch(`${base}/v1/notes/a`, { headers })).json(),
    await (await fetch(`${base}/notes.v1.NoteService/One`, { method: "POST", headers, body: "{}" })).json(),
    await standIn.client.one({}, { metadata: { user: "ann" } }),
  ]).toEqual(Array(3).fill({ text: "ann" }));
});

test("a fallback stands in only for a key that was never set, and only a key is a key", async () => {
  const Maybe = contextKey<number | undefined>("maybe");
  const handled = gate<any>();
  await closedLater(mock(Notes, (_method, _request, call) => handled.open(call))).client.one({});
  const call = await handled.opened;
  const seen = [call.get(Maybe, undefined), call.get(Maybe, 7)];
  for (const value of [0, undefined]) {
    call.set(Maybe, value);
    seen.push(call.get(Maybe), call.get(Maybe, 7));
  }
  expect(seen).toEqual([undefined, 7, 0, 0, undefined, undefined]);
  for (const key of ["user", undefined, null]) {
    expect(() => call.set(key, 1)).toThrow("call.set takes a key that contextKey() made");
    expect(() => call.get(key, 1)).toThrow("call.get takes a key that contextKey() made");
  }
  expect(() => contextKey(undefined)).toThrow("contextKey needs a name");
});

test("a client's interceptor hands a value to its credentials, and the server never sees it", async () => {
  const standIn = closedLater(mock(Notes, { one: (_, call) => ({ text: call.get(User, "nobody") }) }));
  const channel = channelTo(await standIn.listen(), {
    interceptors: [
      (call, next) => {
        call.set(User, "ann");
        return next();
      },
    ],
    credentials: (call) => `for-${call.get(User, "health")}`,
  });
  expect(await createClient(Notes, channel).one({})).toEqual({ text: "nobody" });
  expect(standIn.calls[0].metadata.get("authorization")).toBe("Bearer for-ann");
});

test("a caller's token reaches the next service when it is passed on, and nothing does otherwise", async () => {
  const guard = () => auth({ providers: [jwt({ secret: SECRET })], rules: { [Notes.fullName]: "public" } });
  const tell = (call) => [call.identity?.subject, call.metadata.get("user"), call.get(User, undefined)].join();
  const back = newServer({ interceptors: [guard()] }).add(Notes, eachKind(tell));
  const inherited = [];
  const interceptors = [
    (call, next) => {
      inherited.push(call.get(User, undefined));
      return next();
    },
  ];
  const next = createClient(Notes, channelTo(await back.listen("127.0.0.1:0"), { interceptors }));
  const ways = {
    ambient: () => ({}),
    parent: (call) => ({ parent: call }),
    token: (call) => ({ parent: call, metadata: { authorization: call.metadata.get("authorization") } }),
  };
  const front = newServer({ propagate: true, interceptors: [guard(), setUser] }).add(Notes, {
    one: ({ text }, call) => next.one({}, ways[text](call)),
  });
  const notes = createClient(Notes, channelTo(await front.listen("127.0.0.1:0")));
  const metadata = { ...bearing(await tokenFor({ sub: "ann" })).metadata, user: "private" };
  const seen = await Promise.all(Object.keys(ways).map(async (text) => (await notes.one({ text }, { metadata })).text));
  expect(seen).toEqual([",,", ",,", "ann,,"]);
  expect([await notes.one({ text: "token" }), inherited]).toEqual([{ text: ",," }, Array(4).fill(undefined)]);
});
