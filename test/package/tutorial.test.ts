import { appendFileSync, copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { chromium } from "playwright-core";
import { expect, inject, test } from "vitest";
import { closedLater } from "../support/cleanup.js";
import { run, start, succeeding } from "../support/processes.js";
import { tempDir } from "../support/toolkit.js";
import { freePort, newcomer } from "./newcomer.js";

const PATIENCE = { timeout: 60_000, interval: 200 };

test("the tutorial, followed block by block, leads from an empty folder to a call from Chromium", async () => {
  const [port, pagePort] = [await freePort(), await freePort()];
  const tutorial = readFileSync("docs/toolkit/tutorial.md", "utf8")
    .replaceAll("50051", String(port))
    .replaceAll("5173", String(pagePort));
  const env = { ...newcomer().env, SHOP_LISTEN: `127.0.0.1:${port}`, no_proxy: "*" };
  expect(tutorial, "it names this release's tarball").toContain(basename(inject("toolkit")));
  let cwd = tempDir();
  copyFileSync(inject("toolkit"), join(cwd, basename(inject("toolkit"))));

  const executablePath = process.env.CHROMIUM ?? (await succeeding("sh", ["-c", "command -v chromium"])).trim();
  const browser = closedLater(await chromium.launch({ executablePath, args: ["--disable-gpu", "--no-proxy-server"] }));
  const page = await browser.newPage();
  let dev: ReturnType<typeof start>;

  async function type(command: string, output: string[]) {
    if (command.startsWith("cd ")) {
      cwd = join(cwd, command.slice(3));
    } else if (command.startsWith("npm run dev")) {
      await dev?.stop("SIGINT");
      dev = start("sh", ["-c", command], { cwd, env, group: true });
      await dev.printed(/Try it/);
    } else if (command.includes(".listen(")) {
      start("sh", ["-c", command], { cwd, env, group: true });
      // So far the service does not allow this origin.
      const refusal = page.waitForEvent("pageerror", PATIENCE);
      await expect.poll(() => page.goto(`http://localhost:${pagePort}`).catch(() => {}), PATIENCE).toBeDefined();
      expect((await refusal).message).toContain("Failed to fetch");
    } else if (command.includes("localhost")) {
      // The service may be restarting after an edit.
      await expect
        .poll(async () => (await run("sh", ["-c", command], { cwd, env })).stdout, PATIENCE)
        .toSatisfy((stdout: string) => output.length > 0 && output.every((line) => stdout.includes(line)));
    } else {
      const stdout = await succeeding("sh", ["-c", command], { cwd, env });
      for (const line of output) expect(stdout).toContain(line);
    }
  }

  /** What to do with each kind of block, given the paragraph before it. */
  const steps = {
    async sh(block: string) {
      for (const lines of block.trim().split(/\n(?!#)/)) {
        const [command, ...output] = lines.split("\n# → ");
        await type(command, output);
      }
    },
    ts(block: string, paragraph: string) {
      const path = join(cwd, /`(src\/\S+)`/.exec(paragraph)[1]);
      const [, method] = /above `(\w+)`/.exec(paragraph) ?? [];
      if (!method) return appendFileSync(path, block);
      writeFileSync(
        path,
        readFileSync(path, "utf8").replace(new RegExp(`^ *(async )?${method}[:(]`, "m"), (line) => block + line),
      );
    },
    html: (block: string, paragraph: string) => writeFileSync(join(cwd, /`(\S+\.html)`/.exec(paragraph)[1]), block),
    async text(block: string, paragraph: string) {
      await page.goto(/`(http\S+)`/.exec(paragraph)[1]);
      await expect.poll(() => page.locator("body").innerText(), PATIENCE).toBe(block);
    },
  };

  const blocks = [...tutorial.matchAll(/((?:^.+\n)+)\n```(\w+)\n([\s\S]*?)^```\n/gm)];
  expect([blocks.length * 2, blocks.at(-1)[2]]).toEqual([tutorial.match(/```/g).length, "text"]);
  for (const [, paragraph, kind, block] of blocks) await steps[kind](block, paragraph);
  await dev.stop("SIGINT");
});
