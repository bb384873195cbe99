import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (name: string): string => fileURLToPath(new URL(`src/${name}.ts`, import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^wirebeat$/, replacement: source("index") },
      { find: /^wirebeat\/(\w+)$/, replacement: source("$1") },
    ],
  },
  test: {
    setupFiles: ["test/support/setup.ts"],
    testTimeout: 30_000,
    hookTimeout: 30_000,
    maxWorkers: 2,
    expect: { requireAssertions: true, poll: { timeout: 10_000, interval: 10 } },
    projects: [
      { extends: true, test: { name: "unit", include: ["test/**/*.test.ts"], exclude: ["test/interop/**"] } },
      { extends: true, test: { name: "interop", include: ["test/interop/**/*.test.ts"], testTimeout: 120_000 } },
    ],
  },
});
