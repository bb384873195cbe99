import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (name: string): string => fileURLToPath(new URL(`src/${name}.ts`, import.meta.url));

const files = (patterns: string[]): string[] =>
  patterns.map((pattern) => `test/${pattern.replace(/\*\*$/, "**/*")}.test.ts`);

function project(name: string, patterns: string[], options: object): { extends: true; test: object } {
  return { extends: true, test: { name, include: files(patterns), ...options } };
}

/** These start many processes, wait out real timeouts or move much data, so `npm test` leaves them to `test:long`. */
const LONG = [
  "cli/{call,serve,customers,customer-workbooks,exit-code,init,mock,openapi,workers}",
  "client/{balancing,faults,leaks,stalls,unbegun}",
  "compat/{channel,channel-users,endings,register,server-ports}",
  "contract/{callbacks-uploads,described,emit,foreign,heavy-messages,heavy-requests,load,validated-value}",
  "docs",
  "engines/{budget,fuzz,handshakes,heavy-use,hosts,user-code}",
  "examples",
  "generate/*",
  "run/process",
  "security/{tls,validation-cost}",
  "server/links",
  "services/{bad-days/*,heartbeat,queue/crash,queue/model,queue/queue,replicas}",
  "storage/{full-disk,sqlite}",
];

/** Those of LONG that lean on Node's own sockets, loader, processes or native code, and so also run on a newer Node. */
const LONG_BY_NODE = [
  "cli/{exit-code,serve}",
  "client/leaks",
  "compat/{endings,register,server-ports}",
  "engines/{handshakes,hosts,user-code}",
  "generate/output",
  "run/process",
  "security/tls",
  "storage/sqlite",
];

export default defineConfig({
  resolve: {
    alias: [
      { find: /^wirebeat$/, replacement: source("index") },
      { find: /^wirebeat\/contracts$/, replacement: source("shipped-contracts") },
      { find: /^wirebeat\/(grpc-js|nest)$/, replacement: source("compat/$1/index") },
      { find: /^wirebeat\/(\w+)$/, replacement: source("$1") },
    ],
  },
  test: {
    setupFiles: ["test/support/setup.ts"],
    testTimeout: 90_000,
    hookTimeout: 90_000,
    maxWorkers: 2,
    expect: { requireAssertions: true, poll: { timeout: 10_000, interval: 10 } },
    projects: [
      project("unit", ["**"], { exclude: files(["{interop,postgres,package,runtimes,simulation}/**", ...LONG]) }),
      project("long", LONG, {}),
      project("long-by-node", LONG_BY_NODE, {}),
      // The services' and the store's own tests again, on the other database.
      project("postgres", ["{services,postgres}/**", "storage/database", "cli/workers"], {
        globalSetup: "test/support/postgres.ts",
      }),
      // Every test of what a server and a client do, unchanged, with grpc-js at both ends.
      project(
        "grpc-js",
        ["{server,security,client,ops}/**", "contract/callbacks", "services/echo", "cli/{serve,call}"],
        { env: { WIREBEAT_ENGINE: "grpc-js", TEST_CLIENT_ENGINE: "grpc-js" } },
      ),
      // With those two projects, the behaviour suite runs on every pairing of connection and engine.
      project("grpc-js-server", ["server/behaviour"], { env: { WIREBEAT_ENGINE: "grpc-js" } }),
      project("grpc-js-client", ["server/behaviour"], { env: { TEST_CLIENT_ENGINE: "grpc-js" } }),
      project("interop-grpc-js", ["interop/{grpc-go,outside-clients,nginx}"], {
        env: { WIREBEAT_ENGINE: "grpc-js", TEST_CLIENT_ENGINE: "grpc-js" },
        testTimeout: 120_000,
      }),
      project("interop", ["interop/**"], { testTimeout: 120_000 }),
      project("simulation", ["simulation/**"], {}),
      project("runtimes", ["runtimes/**"], {}),
      project("package", ["package/**"], { testTimeout: 900_000, globalSetup: "test/package/packed.ts" }),
    ],
  },
});
