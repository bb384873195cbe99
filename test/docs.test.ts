import { copyFileSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { flagOf, variableOf } from "../src/flags/flag-table.js";
import { builtInFlags } from "../src/run/built-in-flags.js";
import { serveFlags } from "../src/service/cli/serve-settings.js";
import { startTestNode } from "./support/node.js";
import { CLI, start, succeeding } from "./support/processes.js";
import { authority, SECRET, tokenFor } from "./support/security.js";
import { typeErrors, userProject } from "./support/typescript.js";

const PAGES = [
  "README.md",
  ...readdirSync("docs", { recursive: true })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(page, "utf8");

test("every program in the docs compiles strictly, runs, and prints what it says", async () => {
  const { address } = await startTestNode();
  // The tutorial's blocks are edits to a project, which test/package/tutorial.test.ts makes.
  const programs = PAGES.filter((page) => page !== "docs/toolkit/tutorial.md").flatMap((page) =>
    [...read(page).matchAll(/^```ts\n([\s\S]*?)^```/gm)].map(([, code], index) => [
      `${page}/${/^\/\/ (\w+\.ts)\n/.exec(code)?.[1] ?? `${index}.ts`}`,
      code.replaceAll("localhost:50051", address).replace(/127\.0\.0\.1:(50052|9465)/g, "127.0.0.1:0"),
    ]),
  );
  const protos = PAGES.flatMap((page) =>
    [...read(page).matchAll(/^```proto\n(\/\/ (\w+\.proto)\n[\s\S]*?)^```/gm)].map(([, text, name]) => [name, text]),
  );
  const cwd = userProject({ ...Object.fromEntries([...programs, ...protos]), secret: SECRET });
  const out = "docs/toolkit/contracts.md/gen";
  await succeeding(process.execPath, [CLI, "generate", "stock.proto", "--out", out], { cwd });
  const { ca, issue } = authority();
  for (const [name, path] of Object.entries({ ca, ...issue() })) {
    copyFileSync(path, join(cwd, { ca: "ca.crt", cert: "server.crt", key: "server.key" }[name]));
  }
  expect([programs.length > 10, await typeErrors(cwd, { noEmit: false, experimentalDecorators: true })]).toEqual([
    true,
    "",
  ]);

  const env = { WIREBEAT_TOKEN: await tokenFor({ sub: "developer" }) };
  // A service's name may be in another block than its `runService`.
  const names = programs.flatMap(([, code]) => code.match(/(?<=\bname: ")[\w-]+/g) ?? []);
  const freePorts = Object.fromEntries(names.map((name) => [variableOf(name, "listen"), "127.0.0.1:0"]));
  for (const [path, code] of programs) {
    const isService = code.includes("runService(");
    const program = start(process.execPath, [path.replace(/ts$/, "js")], { cwd, env: { ...env, ...freePorts } });
    if (isService) await program.printed(/Try it\n.*\n/).then(() => program.stop("SIGTERM"));
    if (code.includes("runWorkers(")) await program.printed(/\n/).then(() => program.stop("SIGTERM"));
    const { code: exit, stdout, stderr } = await program.exited;
    expect(exit, `${path}: ${stderr}`).toBe(0);
    const own = isService ? stdout.replace(/^.* is serving\n[\s\S]*?^Try it\n.*\n/m, "") : stdout;
    expect(own.split("\n").slice(0, -1), path).toEqual(
      [...code.matchAll(/\/\/ → (.*)/g)].map(([, line]) => expect.stringContaining(line)),
    );
  }
}, 120_000);

test("every link leads somewhere", () => {
  const anchorsOf = (page) =>
    read(page)
      .match(/(?<=^#+ ).*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : `${page} ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

/** The names in code under one heading of the reference, up to the next heading. */
function namesUnder(heading) {
  const section = read("docs/toolkit/options.md")
    .split(/^#+ /m)
    .find((text) => text.startsWith(heading));
  return section.match(/`[^`]+`/g).flatMap((code) => code.match(/[\w-]+/g) ?? []);
}

test.each([
  ["`createServer(", ["ServerOptions", "Formats", "ServerTlsOptions"]],
  ["`limits`", ["Limits"]],
  ["`server.add(", ["ServiceOptions", "MethodOptions"]],
  ["`listen`", ["ListenOptions", "HttpOptions", "HandlerOptions"]],
  ["`connect(", ["ChannelOptions", "Formats", "ClientTlsOptions", "Ejection", "RetryBudget"]],
  ["Call policies", ["CallPolicy", "RetryPolicy", "HedgePolicy"]],
  ["Options of one call", ["CallOptions"]],
])("the reference has every option under %s", (heading, types) => {
  const source = ["core", "server", "client"]
    .flatMap((floor) => readdirSync(`src/${floor}`, { recursive: true }).map((name) => `src/${floor}/${name}`))
    .filter((path) => path.endsWith(".ts"))
    .map(read)
    .join("");
  const documented = namesUnder(heading);
  for (const type of types) {
    const [declaration] = new RegExp(`^export interface ${type}\\b[^]*?^}`, "m").exec(source);
    const options = declaration.match(/(?<=^ {2}(readonly )?)\w+(?=\??[:(])/gm);
    expect(
      options.filter((option) => !documented.includes(option)),
      type,
    ).toEqual([]);
  }
});

test("the reference has every built-in flag, and the shipped service's page has every flag of its own", () => {
  const pageOf = (key) => (key in builtInFlags ? "docs/toolkit/options.md" : "docs/service/configuration.md");
  const keys = Object.keys({ ...builtInFlags, ...serveFlags });
  expect(keys.filter((key) => !read(pageOf(key)).includes(`\`${flagOf(key)}\``))).toEqual([]);
});
