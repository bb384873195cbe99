import { expect, test } from "vitest";
import { RpcError, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { mock } from "wirebeat/testing";
import { closedLater } from "../support/cleanup.js";
import { collect, echoClient, failure } from "../support/toolkit.js";

const mocked = (overrides?) => closedLater(mock(EchoServiceDefinition, overrides));

test("every kind of method has a default answer, and its requests are recorded", async () => {
  const echo = mocked();
  const two = [{ message: "a" }, { message: "b" }];
  expect(await echo.client.echo({ message: "hi" }, { metadata: { "x-a": "1" } })).toMatchObject({ message: "" });
  expect(await collect(echo.client.echoRepeat({}))).toEqual([{ message: "", index: 0 }]);
  expect(await echo.client.echoCollect(two)).toMatchObject({ count: 0n });
  expect(await collect(echo.client.echoStream(two))).toHaveLength(2);
  expect(echo.calls.map(({ method, requests }) => [method, ...requests.map(({ message }) => message)])).toEqual([
    ["echo", "hi"],
    ["echoRepeat", ""],
    ["echoCollect", "a", "b"],
    ["echoStream", "a", "b"],
  ]);
  expect(echo.callsTo("echo")[0].metadata.get("x-a")).toBe("1");
});

test("overrides may be fixed answers, handlers or a catch-all", async () => {
  const { client } = mocked({
    echo: ({ message }) => ({ message: `${message}!` }),
    echoRepeat: [{ index: 4 }],
    "*": (sha256) => ({ sha256 }),
  });
  expect((await client.echo({ message: "hi" })).message).toBe("hi!");
  expect(await collect(client.echoRepeat({}))).toMatchObject([{ index: 4 }]);
  expect((await client.echoCollect([])).sha256).toBe("echoCollect");
  expect((await mocked((message) => ({ message })).client.echo({})).message).toBe("echo");
  expect(() => mocked({ ecko: {} })).toThrow('no method "ecko"');
});

test.each(["in memory", "on a port"])("injected errors and delays meet retries and deadlines %s", async (where) => {
  const echo = mocked({ echo: { message: "ok" } });
  const client = where === "in memory" ? echo.client : echoClient(await echo.listen());
  echo.fail("echo", Status.UNAVAILABLE, 2);
  expect([(await client.echo({})).message, echo.calls.length]).toEqual(["ok", 3]);
  echo.fail("echo", new RpcError(Status.UNAVAILABLE, "go away", { retryAfterMs: -1 }), 1);
  expect((await failure(client.echo({}))).message).toBe("go away");
  echo.fail("*", Status.NOT_FOUND);
  expect((await failure(client.echoRepeat({}))).code).toBe(Status.NOT_FOUND);
  echo.reset();
  echo.delay("echo", 60_000, 1);
  expect((await failure(client.echo({}, { timeoutMs: 200 }))).code).toBe(Status.DEADLINE_EXCEEDED);
  expect([(await client.echo({})).message, echo.calls.length]).toEqual(["ok", 2]);
});
