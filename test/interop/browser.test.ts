import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { build } from "esbuild";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { closedLater, later } from "../support/cleanup.js";
import { startTestNode } from "../support/node.js";
import { run } from "../support/processes.js";
import { secretFile, tokenFor } from "../support/security.js";

let browser;

beforeAll(async () => {
  const executablePath =
    process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  browser = await chromium.launch({ executablePath, args: ["--disable-quic", "--disable-gpu"] });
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
  const site = createServer((_, response) =>
    response.writeHead(200, { "content-type": "text/html", connection: "close" }).end(),
  );
  await once(site.listen(0, "127.0.0.1"), "listening");
  later(() => site.close().closeAllConnections());
  const origin = `http://127.0.0.1:${(site.address() as any).port}`;
  const [open, closed] = [await startTestNode({ corsOrigin: [origin] }), await startTestNode()];
  const { page } = await visit(origin);
  await page.addScriptTag({ content: outputFiles[0].text });
  const callAll = ({ node }) => page.evaluate(`callAll("http://${node.httpAddress}")`);
  expect(await callAll(open)).toEqual(Array(2).fill(["hi", 0, 1, "[not_found] there is no customer 7"]));
  await expect(callAll(closed)).rejects.toThrow("Failed to fetch");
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
    .toMatch(/Calls\s+[1-9][\d,.]* a second[\s\S]*[\d.]+ ms median/);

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
