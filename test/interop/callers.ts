import { expect } from "vitest";
import { run } from "../support/processes.js";
import { PYTHONS, tool } from "./tools.js";

async function reportOf(command: string, args: string[]) {
  const { code, stdout, stderr } = await run(command, args);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

const asFlags = (settings: object) => Object.entries(settings).map(([name, value]) => `--${name}=${value}`);

/** Runs a scenario of go-caller/. The report counts its `calls` by outcome, and says how the `bystanders` ended. */
export const goCaller = (address: string, scenario: string, settings: object) =>
  reportOf(tool("go-caller"), [...asFlags(settings), address, scenario]);

/** The same for python/caller.py. */
export const pythonCaller = (python: keyof typeof PYTHONS, address: string, scenario: string, settings: object) =>
  reportOf(PYTHONS[python], ["test/interop/python/caller.py", ...asFlags(settings), address, scenario]);
