import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { build } from "esbuild";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { createClient, defineService, field, message, nodeHandler, RpcError, rpc, Status, serveHttp } from "wirebeat";
import { memoryChannel } from "wirebeat/testing";
import { serveLibrary } from "../rest/library.js";
import { closedLater, later } from "../support/cleanup.js";
import { startTestNode } from "../support/node.js";
import { run } from "../support/processes.js";
import { secretFile, tokenFor } from "../support/security.js";
import { newServer, range, serveEcho } from "../support/toolkit.js";

/** Leads to loopback too, but browsers treat it as any plain HTTP host, and send it no Sec-Fetch-Site. */
const PLAIN_HOST = "api.test";

let browser;

beforeAll(async () => {
  const executablePath =
    process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  browser = await chromium.launch({
    executablePath,
    args: ["--disable-quic", "--disable-gpu", "--no-proxy-server", `--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1`],
  });
}, 120_000);
afterAll(() => browser?.close());

async function visit(url, options = {}) {
  const page = await closedLater<any>(await browser.newContext(options)).newPage();
  const errors = [];
  page
    .on("pageerror", (error) => errors.push(error))
    .on("console", (line) => /Content.Security.Policy/.test(line.text()) && errors.push(line.text()));
  await page.goto(url);
  return { page, errors, text: () => page.locator("body").innerText() };
}

/** The origin of a new site, whose every page is empty. */
async function blankSite() {
  const site = createServer((_, response) =>
    response.writeHead(200, { "content-type": "text/html", connection: "close" }).end(),
  );
  await once(site.listen(0, "127.0.0.1"), "listening");
  later(() => site.close().closeAllConnections());
  return `http://127.0.0.1:${(site.address() as any).port}`;
}

const APP = `
  import { createFileRegistry, fromBinary } from "@bufbuild/protobuf";
  import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
  import { createClient } from "@connectrpc/connect";
  import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";
  import descriptors from "./gen/descriptors.binpb";
  const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, descriptors));
  window.callAll = (baseUrl) => Promise.all([createGrpcWebTransport, createConnectTransport].map(async (transport) => {
    const client = (name) => createClient(registry.getService(name), transport({ baseUrl }));
    const seen = [(await client("echo.v1.EchoService").echo({ message: "hi" })).message];
    for await (const { index } of client("echo.v1.EchoService").echoRepeat({ count: 2 })) seen.push(index);
    return [...seen, await client("customer.v1.CustomerService").getCustomerById({ customerId: 7 }).catch((error) => error.message)];
  }));`;

test("connect-web in Chromium calls from an allowed site, and from no other", async () => {
  const { outputFiles } = await build({
    stdin: { contents: APP, resolveDir: "." },
    bundle: true,
    write: false,
    loader: { ".binpb": "binary" },
  });
  const origin = await blankSite();
  const [open, closed] = [await startTestNode({ corsOrigin: [origin] }), await startTestNode()];
  const { page } = await visit(origin);
  await page.addScriptTag({ content: outputFiles[0].text });
  const callAll = ({ node }) => page.evaluate(`callAll("http://${node.httpAddress}")`);
  expect(await callAll(open)).toEqual(Array(2).fill(["hi", 0, 1, "[not_found] there is no customer 7"]));
  await expect(callAll(closed)).rejects.toThrow("Failed to fetch");
});

test("an EventSource reads a stream to its end or its failure, and does not call again", async () => {
  const origin = await blankSite();
  let calls = 0;
  async function* watchBooks({ tags, q }) {
    calls++;
    for (const name of tags) yield { name };
    if (q) throw new RpcError(Status.NOT_FOUND, q);
  }
  const { address } = await serveLibrary({ watchBooks }, {}, { allowedOrigins: [origin] });
  const { page } = await visit(origin);
  const read = (query) =>
    page.evaluate(`new Promise((resolve) => {
      const source = new EventSource("http://${address}/v1/books:watch?${query}");
      const seen = [];
      const note = ({ type, data }) => data && seen.push([type, JSON.parse(data)]);
      for (const type of ["message", "end", "error"]) source.addEventListener(type, note);
      source.addEventListener("error", () => source.readyState === EventSource.CLOSED && resolve(seen));
    })`);
  expect(await Promise.all([read("tags=a&tags=%0A%0Adata:%C3%A9"), read("tags=a&q=gone")])).toMatchObject([
    [
      ["message", { name: "a" }],
      ["message", { name: "\n\ndata:é" }],
      ["end", { code: 0 }],
    ],
    [
      ["message", { name: "a" }],
      ["error", { code: 5, message: "gone" }],
    ],
  ]);
  const patch = `fetch("http://${address}/v1/books/a", { method: "PATCH", body: '{"line1":"x"}' }).then((r) => r.json())`;
  expect([calls, await page.evaluate(patch)]).toEqual([2, { name: "a", line1: "x" }]);
});

/** Sends a request in every way that a page can, and waits for each answer. */
const EVERY_REQUEST = `async (base) => {
  const url = base + "/v1/books/a";
  const add = (tag, properties) => document.body.appendChild(Object.assign(document.createElement(tag), properties));
  const loaded = (element) => new Promise((resolve) => { element.onload = element.onerror = resolve; });
  for (const referrerPolicy of ["", "no-referrer"]) {
    const target = base + referrerPolicy;
    const frame = add("iframe", { name: target, referrerPolicy, src: url });
    await loaded(frame);
    add("a", { target, referrerPolicy, href: url + "?q=link" }).click();
    await loaded(frame);
    add("form", { target, method: "post", enctype: "text/plain", action: base + "/v1/books" }).submit();
    await loaded(frame);
    await Promise.allSettled([
      ...["img", "script"].map((tag) => loaded(add(tag, { referrerPolicy, src: url + "?q=" + tag }))),
      loaded(add("link", { referrerPolicy, rel: "stylesheet", href: url + "?q=style" })),
      ...["cors", "no-cors"].flatMap((mode) => [
        fetch(url + "?q=" + mode, { mode, referrerPolicy }),
        fetch(base + "/v1/books", { mode, referrerPolicy, method: "POST", body: "{}" }),
      ]),
      fetch(url, { referrerPolicy, method: "PUT" }),
      loaded(new EventSource(base + "/v1/books:watch")),
    ]);
  }
}`;

test("a page on another site makes no REST call, by any means", async () => {
  const { address, seen } = await serveLibrary({}, {}, { allowedHosts: [PLAIN_HOST] });
  const { page } = await visit(await blankSite());
  const bases = ["127.0.0.1", "localhost", PLAIN_HOST].map((host) => `http://${host}:${address.split(":")[1]}`);
  for (const base of bases) await page.evaluate(`(${EVERY_REQUEST})("${base}")`);
  expect(seen).toEqual([]);
  for (const base of bases) {
    await page.goto(`${base}/healthz`);
    expect(await page.evaluate(`fetch("/v1/books/a").then((response) => response.json())`)).toEqual({ name: "a" });
  }
});

test("a page on another site makes no call by Connect's GET, and our own page does", async () => {
  let calls = 0;
  const { server } = await serveEcho({ echo: () => ({ message: String(++calls) }) });
  const [, port] = (await serveHttp(server, "127.0.0.1:0", { allowedHosts: [PLAIN_HOST] })).split(":");
  const path = "/echo.v1.EchoService/Echo?encoding=json";
  for (const [before, host] of ["127.0.0.1", PLAIN_HOST].entries()) {
    const { page } = await visit(await blankSite());
    for (const referrerPolicy of ["", "no-referrer"]) {
      const properties = JSON.stringify({ referrerPolicy, src: `http://${host}:${port}${path}` });
      for (const tag of ["img", "script", "iframe"]) {
        await page.evaluate(`new Promise((done) => document.body.append(
          Object.assign(document.createElement("${tag}"), ${properties}, { onload: () => done(), onerror: () => done() })))`);
      }
    }
    await page.goto(`http://${host}:${port}/healthz`);
    expect(await page.evaluate(`fetch("${path}").then((response) => response.json())`)).toEqual({
      message: String(before + 1),
    });
  }
});

test("an uploaded page that comes back as an HttpBody runs no script, and has no origin", async () => {
  const data = Buffer.from("<body>inert<script>document.body.innerText = 'ran'</script>");
  async function* readBook({ q }) {
    yield { contentType: q, data };
  }
  const { address } = await serveLibrary({ readBook });
  for (const type of ["text/html", "text/plain"]) {
    const { page, text } = await visit(`http://${address}/v1/books/a/text?q=${type}`);
    expect([await text(), await page.evaluate("origin")]).toEqual([expect.stringContaining("inert"), "null"]);
  }
});

test("the status page shows live figures, keeps devices' text as text, and fits a phone in the dark", async () => {
  const { node, devices, queues, echo } = await startTestNode({ deviceTtl: "200ms" });
  const markup = '<img src=x onerror="document.title=1">';
  await devices.beat({ deviceId: markup, labels: { "<b>": "</td><script>x</script>" } });
  await queues.send({ queue: `<i>${"long".repeat(30)}`, messages: [{}, {}, {}] });
  const { page, errors, text } = await visit(`http://${node.httpAddress}`, {
    viewport: { width: 360, height: 700 },
    colorScheme: "dark",
  });
  await expect.poll(text).toContain(markup);
  expect(await text()).toMatch(/Serving[\s\S]*queue.v1.QueueService[\s\S]*<b>=<\/td><script>[\s\S]*3 in queues/);
  await expect
    .poll(async () => (await echo.echo({})) && text())
    .toMatch(/Calls\s+[\d,.]*[1-9][\d,.]* a second[\s\S]*[\d.]+ ms median/);

  await page.locator("summary").first().click();
  expect(
    await page.evaluate(
      "[document.querySelectorAll('img, i').length, document.documentElement.scrollWidth, getComputedStyle(document.body).backgroundColor]",
    ),
  ).toEqual([0, 360, "rgb(13, 17, 23)"]);
  const { stdout } = await run("sh", ["-c", await page.locator("code").first().innerText()], {
    env: { no_proxy: "127.0.0.1" },
  });
  expect([JSON.parse(stdout), errors]).toEqual([{ serverId: "test" }, []]);
  await node.close();
  await expect.poll(text).toContain("Not answering");
});

const Ask = message("Ask", { code: field.int32(1) });

/** Services whose one method ends with the status that its request names. */
function shops(count: number) {
  const server = newServer();
  const channel = closedLater(memoryChannel(server, { retry: false }));
  const callers = range(count).map((index) => {
    const Shop = defineService(`shop.v${index}.Shop`, { get: rpc.unary(Ask, Ask) });
    server.add(Shop, { get: ({ code }) => (code ? Promise.reject(new RpcError(code, "as asked")) : {}) });
    const client = createClient(Shop, channel);
    return (code: Status) => client.get({ code }).catch(() => {});
  });
  return { server, callers };
}

test("the status page opens with what came before, and its headline tells whose errors there are", async () => {
  const { server, callers } = shops(2);
  const base = `http://${await serveHttp(server, "127.0.0.1:0")}`;
  const history = async () => (await (await fetch(`${base}/status.json`)).json()).history;
  await callers[0](Status.OK);
  await expect.poll(async () => (await history()).points.length, { interval: 200 }).toBeGreaterThan(1);
  const { page, errors, text } = await visit(base);
  const atFirst = await (await page.waitForSelector("path.calls", { state: "attached" })).getAttribute("d");
  // A line with a peak at the top of the chart.
  expect(atFirst).toMatch(/^(?=.*L).* 5(h|L|$)/);
  const badges = () =>
    page.locator(".badge").evaluateAll((all) => all.map((one) => `${one.classList[2]} ${one.textContent}`));
  expect(await badges()).toEqual(["good Serving", "good shop.v0.Shop", "good shop.v1.Shop"]);
  expect(await text()).not.toContain("Errors by method");

  const whileGetting = (code) => expect.poll(() => callers[0](code).then(badges), { interval: 100 });
  await whileGetting(Status.NOT_FOUND).toEqual([
    "warn Serving, but callers get errors",
    "warn shop.v0.Shop: callers get errors",
    "good shop.v1.Shop",
  ]);
  await whileGetting(Status.INTERNAL).toContain("bad Serving, but calls are failing");
  expect(await page.locator("#errors tr").allInnerTexts()).toEqual([
    expect.stringMatching(/^shop.v0.Shop\/Get\s.*INTERNAL server's failure\s+[\d.]+ a second\s+[\d.]+% of its calls/),
    expect.stringMatching(/^shop.v0.Shop\/Get\s.*NOT_FOUND caller's mistake/),
  ]);
  await expect.poll(badges, { interval: 200, timeout: 30_000 }).toContain("warn Serving, but calls failed lately");
  expect([await text(), errors]).toEqual([expect.stringMatching(/INTERNAL server's failure\s+last \d+ s ago/), []]);
});

test("many failing methods fit a phone, worst first, on a page under a host's prefix", async () => {
  const { server, callers } = shops(20);
  const host = createServer(nodeHandler(server, { prefix: "/api", statusPage: true }));
  await once(host.listen(0, "127.0.0.1"), "listening");
  later(() => host.close().closeAllConnections());
  const base = `http://127.0.0.1:${(host.address() as any).port}/api/`;
  const { page, text } = await visit(base, { viewport: { width: 320, height: 700 } });
  for (const index of range(12))
    await callers[index](index < 11 ? Status.FAILED_PRECONDITION : Status.DEADLINE_EXCEEDED);
  await expect.poll(text).toMatch(/8 other services[\s\S]*Show all 12/);
  const rows = () => page.locator("#errors tr").allInnerTexts();
  expect([(await rows()).length, (await rows())[0]]).toEqual([8, expect.stringContaining("shop.v11.Shop")]);
  await page.locator("#more").click();
  expect([(await rows()).length, await page.evaluate("document.documentElement.scrollWidth")]).toEqual([12, 320]);
  expect(await page.locator("code").first().textContent()).toContain(`curl ${base}shop.v0.Shop/Get `);
});

test("with authentication on, the page asks for a token with the admin role", async () => {
  const { node } = await startTestNode({ jwtSecretFile: secretFile() });
  const { page, text } = await visit(`http://${node.httpAddress}`);
  for (const [roles, expected] of [
    [["devices.read"], "needs the role admin"],
    [["admin"], "Methods"],
  ] as const) {
    await page.locator("#token").fill(await tokenFor({ roles }));
    await page.keyboard.press("Enter");
    await expect.poll(text).toContain(expected);
  }
});
