import { readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { expect, test } from "vitest";
import { CLI, run, serve } from "../support/processes.js";
import { tool } from "./tools.js";

test("the docs' commands that call the default ports all succeed", async () => {
  const { address, addressOf } = await serve();
  const ports = { 50051: address, 9096: addressOf("Heartbeat"), 9464: addressOf("HTTP"), 50052: addressOf("HTTP") };
  const text = ["README.md", "docs/toolkit/calling-a-service.md", "docs/toolkit/http.md", "docs/service/services.md"]
    .map((page) => readFileSync(page, "utf8"))
    .join("");
  const commands = text.replaceAll("\\\n", "").match(/^(grpcurl|curl|wirebeat) .*localhost:\d+.*/gm);
  expect(commands.length).toBeGreaterThan(6);
  for (const command of commands) {
    const line = command
      .replace(/localhost:(\d+)/, (_, port) => ports[port])
      .replace(/^wirebeat/, CLI)
      .replace(/^curl/, "curl --fail -sS");
    const env = { PATH: `${dirname(resolve(tool("grpcurl")))}:${process.env.PATH}`, no_proxy: "127.0.0.1" };
    expect(await run("sh", ["-c", line], { env }), command).toMatchObject({ code: 0, stderr: "" });
  }
});
