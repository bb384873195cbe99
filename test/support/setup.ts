import { afterEach, beforeEach, vi } from "vitest";
import { cleanUp } from "./cleanup.js";

const WATCHED = /^(TCPSocketWrap|TCPServerWrap|ProcessWrap|Timeout)$/;
const held = () => process.getActiveResourcesInfo().filter((kind) => WATCHED.test(kind));
let before: string[];

beforeEach(() => {
  before = held();
});

// Every test fails on a socket, process or timer that would keep a program from exiting.
afterEach(async () => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  await cleanUp();
  const until = Date.now() + 3000;
  while (held().length > before.length) {
    if (Date.now() > until) throw new Error(`leaked: ${held()} (before the test: ${before})`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
});
