import { pino } from "pino";
import { expect, test, vi } from "vitest";
import { openQueue, RpcError, Status } from "wirebeat";
import { QueueServiceDefinition } from "wirebeat/contracts";
import { run } from "../support/processes.js";
import { channelTo, echoClient, failure, newServer, recordingLogger, serveEcho } from "../support/toolkit.js";

/** A fault in these cannot change how the call ends. */
const HARMLESS = /^(onEnd|audit|logged|stream's return|compat cancelled|gauge|span \w+|inject|extract) |^on\w+ re/;

/** What is returned may be usable, or ignored. No call may hang, and every other fault fails its call. */
function expected(row: string) {
  if (HARMLESS.test(row)) return /^OK$/;
  return row.endsWith(" returns") ? /^(OK|failed|OK or failed)$/ : /^failed$/;
}

test("nothing that user code throws, returns or logs ends the process or leaves a call hanging", async () => {
  const { code, stdout, stderr } = await run(process.execPath, ["test/support/user-code.mjs"]);
  expect(code, stderr.slice(-1500)).toBe(0);
  const { outcomes, ...rest } = JSON.parse(stdout);
  expect(rest).toEqual({ afterwards: ["OK", "OK", "OK", "OK"], inFlight: ["0", "0", "0"], warned: true });
  expect(Object.keys(outcomes).length).toBeGreaterThan(100);
  for (const [row, outcome] of Object.entries(outcomes)) expect.soft(outcome, row).toMatch(expected(row));
});

const unreadable = () =>
  Object.defineProperty(new Error(), "message", {
    get() {
      throw new Error("unreadable");
    },
  });

test("an error that pino cannot write is still logged, with its call's id", async () => {
  const lines = [];
  const logger = pino({}, { write: (line) => void lines.push(JSON.parse(line)) });
  const { address } = await serveEcho({ echo: () => Promise.reject(unreadable()) }, { logger });
  const { code, message, metadata } = await failure(echoClient(address).echo({}));
  expect([code, message]).toEqual([Status.INTERNAL, "internal error"]);
  expect(lines).toMatchObject([{ callId: metadata.get("x-request-id"), err: "a thrown value that cannot be read" }]);
});

test("a logger that always fails causes one warning", async () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  const logger = { ...recordingLogger(), error: () => Promise.reject(new Error("the disk is full")) };
  const echo = echoClient((await serveEcho({ echo: () => JSON.parse("{") }, { logger })).address);
  for (const _ of [1, 2]) expect((await failure(echo.echo({}))).code).toBe(Status.INTERNAL);
  expect(warn.mock.calls).toEqual([["the logger failed: the disk is full", { code: "WIREBEAT_USER_CODE" }]]);
});

test("an RpcError behind a Proxy keeps its status, and one with bad fields is INTERNAL", async () => {
  const errors = {
    proxy: new Proxy(new RpcError(Status.NOT_FOUND, "gone"), {}),
    code: Object.assign(new RpcError(Status.NOT_FOUND, "gone"), { code: 1.5 }),
    details: Object.assign(new RpcError(Status.NOT_FOUND, "gone"), { details: [null] }),
  };
  const echo = echoClient((await serveEcho({ echo: ({ message }) => Promise.reject(errors[message]) })).address);
  const failures = await Promise.all(Object.keys(errors).map((message) => failure(echo.echo({ message }))));
  expect(failures.map(({ code }) => code)).toEqual([Status.NOT_FOUND, Status.INTERNAL, Status.INTERNAL]);
});

test("listeners on a call's signal are added and removed as on any other, and their faults are logged", async () => {
  const [logger, heard, fault] = [recordingLogger(), [], new Error("in a listener")];
  function echo(_, call) {
    const { signal } = call;
    const [twice, removed] = [() => heard.push("twice"), () => heard.push("removed")];
    for (const listener of [() => Promise.reject(fault), twice, twice, removed])
      signal.addEventListener("abort", listener);
    signal.removeEventListener("abort", removed);
    signal.addEventListener("abort", function (this: AbortSignal, event) {
      heard.push(this === signal && event.type);
    });
    AbortSignal.any([signal]).addEventListener("abort", () => heard.push("derived"));
    call.abort(new RpcError(Status.ABORTED, "enough"));
    return {};
  }
  await failure(echoClient((await serveEcho({ echo }, { logger })).address).echo({}));
  expect(heard).toEqual(["twice", "abort", "derived"]);
  expect(logger.lines).toMatchObject([{ level: "error", err: fault }]);
});

test("a gauge's bigints and numerals are numbers, and its other values are left out", async () => {
  const { metrics } = newServer();
  metrics.gauge({ name: "rows", help: "Rows." }, () => ({ a: 1n, b: "2", c: Symbol(), d: "many", e: null }) as never);
  expect((await metrics.text()).match(/^rows.*/gm)).toEqual(['rows{key="a"} 1', 'rows{key="b"} 2']);
});

test("a queue's onError that rejects ends consume, as one that throws does", async () => {
  const receive = () => Promise.reject(new RpcError(Status.UNAVAILABLE, "not now"));
  const address = await newServer()
    .add(QueueServiceDefinition, { receive } as never)
    .listen("127.0.0.1:0");
  const onError = () => Promise.reject(new Error("cannot report"));
  const queue = openQueue(channelTo(address, { retry: false }), "jobs");
  await expect(queue.consume(() => {}, { onError })).rejects.toThrow("cannot report");
});
