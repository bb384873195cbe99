import { once } from "node:events";
import { cpSync, rmSync } from "node:fs";
import { request as httpRequest } from "node:http";
import { resolve } from "node:path";
import { expect, test } from "vitest";
import { envelopesIn } from "../support/connect.js";
import { start, succeeding } from "../support/processes.js";
import { frame, http } from "../support/raw-client.js";
import { plateau } from "../support/toolkit.js";
import { JITI } from "../support/typescript.js";

const env = { PORT: "0", NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1", DO_NOT_TRACK: "1" };
const onNode = (name) => async () => start(process.execPath, [JITI, `examples/hosts/${name}.ts`], { env });

const OFFLINE = { NEXT_TELEMETRY_DISABLED: "1", NEXT_IGNORE_INCORRECT_LOCKFILE: "1" };

/** A production build of the example, with a copy of the built package where an install would put it. */
async function onNext() {
  for (const [from, to] of [
    ["examples/hosts", "hosts"],
    ["dist", "node_modules/wirebeat/dist"],
    ["package.json", "node_modules/wirebeat/package.json"],
  ]) {
    rmSync(`.tools/next/${to}`, { recursive: true, force: true });
    cpSync(from, `.tools/next/${to}`, { recursive: true });
  }
  const next = resolve(".tools/next/node_modules/next/dist/bin/next");
  const options = { env: { ...env, NODE_ENV: "production", ...OFFLINE }, cwd: ".tools/next/hosts/next" };
  await succeeding(process.execPath, [next, "build"], options);
  return start(process.execPath, [next, "start", "--hostname", "127.0.0.1", "--port", "0"], options);
}

const DENO = "serve --no-lock --allow-env --allow-read --allow-sys --host 127.0.0.1 --port 0 examples/hosts/deno.ts";
const EXAMPLES = {
  "node:http": onNode("node-http"),
  Express: onNode("express"),
  Fastify: onNode("fastify"),
  Hono: onNode("hono"),
  Next: onNext,
  Bun: async () => start(resolve(".tools/runtimes/bun/bin/bun"), ["--no-install", "examples/hosts/bun.ts"], { env }),
  Deno: async () => start(resolve(".tools/runtimes/deno/deno"), DENO.split(" "), { env }),
};

const person = (name) => frame(Buffer.from(JSON.stringify({ name })));

test.each(Object.keys(EXAMPLES))(
  "the example for %s serves calls beside its own page, streams both ways, and pauses and cancels a handler",
  async (name) => {
    const host = await EXAMPLES[name]();
    const [, port] = await host.printed(/(?:127\.0\.0\.1:|port: )([1-9]\d+)/, name === "Deno" ? "stderr" : "stdout");
    const base = `http://127.0.0.1:${port}`;
    const service = `${base}/api/greeter.v1.GreeterService`;
    const headers = { "content-type": "application/connect+json" };
    const open = (method) => httpRequest(`${service}/${method}`, { method: "POST", headers, agent: false });

    expect((await http(base)).body).toBe("home");
    expect(await http(`${base}/api/v1/greetings/Ada`)).toMatchObject({
      body: '{"text":"Hello, Ada"}',
      headers: { "x-caller": expect.stringMatching(name === "Next" ? /^unknown$/ : /^127\.0\.0\.1:\d+$/) },
    });
    for (const foreign of [{ origin: "https://evil.example" }, { host: "evil.example" }])
      expect((await http(`${base}/api/v1/greetings/Ada`, { headers: foreign })).status).toBe(403);

    const long = "é".repeat(1e6);
    const json = { "content-type": "application/json" };
    const reply = await fetch(`${service}/Greet`, { method: "POST", headers: json, body: `{"name":"${long}"}` });
    expect([reply.headers.get("content-encoding"), (await reply.text()).length]).toEqual(["gzip", long.length + 18]);
    const plain = await http(`${service}/Greet`, { method: "POST", headers: json, body: `{"name":"${long}"}` });
    expect(plain.body === `{"text":"Hello, ${long}"}`).toBe(true);

    // The second request is sent only once the first has been answered.
    const talk = open("GreetEach");
    const heard = [];
    talk.write(person("Ada"));
    const [answers] = await once(talk, "response");
    await once(
      answers.on("data", (piece) => heard.push(piece)),
      "data",
    );
    talk.end(person("Grace"));
    await once(answers, "end");
    expect(envelopesIn(Buffer.concat(heard)).map(({ bytes }) => JSON.parse(String(bytes)))).toEqual([
      { text: "Hello, Ada" },
      { text: "Hello, Grace" },
      { metadata: {} },
    ]);

    const endless = open("GreetForever").end(person("x".repeat(100_000)));
    await once(endless, "response");
    await plateau(() => endless.socket.bytesRead);
    // Each of these gives a handler that is not held back time to run on.
    for (let turn = 0; turn < 300; turn++) await http(base);
    endless.destroy();
    expect(Number((await host.printed(/left after (\d+)/))[1])).toBeLessThan(250);
    expect((await http(base)).body).toBe("home");
    expect(host.output.stderr).not.toMatch(/error/i);
  },
  300_000,
);
