import { cpSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { namesOf, rename } from "../src/cli/init/names.js";
import { succeeding } from "./support/processes.js";
import { runTypeScript, typeErrors, userProject } from "./support/typescript.js";

// examples/code-first and examples/proto are what `wirebeat init` writes, and test/package/init.test.ts runs them.

test("the examples that are no projects compile strictly", async () => {
  const root = userProject();
  for (const name of ["hosts", "formats"]) cpSync(join("examples", name), join(root, name), { recursive: true });
  expect(await typeErrors(root, { allowImportingTsExtensions: true })).toBe("");
});

test("the projects have one shape", () => {
  const read = (project, path) => readFileSync(join("examples", project, path), "utf8");
  const asFiles = (text) => rename(text, namesOf("hello-world"), namesOf("files"));
  for (const path of [
    ".dockerignore",
    ".gitignore",
    "Dockerfile",
    "tsconfig.json",
    "src/healthcheck.ts",
    "src/main.ts",
  ]) {
    expect(read("proto", path), path).toBe(read("code-first", path));
    expect(read("files", path), path).toBe(asFiles(read("code-first", path)));
  }
  expect(read("code-first", ".gitignore")).toBe(read("code-first", ".dockerignore"));
  expect(read("files", "package.json")).toBe(asFiles(read("code-first", "package.json")));
  const withoutScripts = (project) => ({ ...JSON.parse(read(project, "package.json")), scripts: undefined });
  expect(withoutScripts("proto")).toEqual(withoutScripts("code-first"));
});

test("the files project passes its test, in which a gibibyte goes up and comes down in flat memory", async () => {
  const root = userProject();
  for (const path of ["package.json", "tsconfig.json", "src"]) {
    cpSync(join("examples/files", path), join(root, path), { recursive: true });
  }
  const env = { PATH: `${resolve("node_modules/.bin")}:${process.env.PATH}` };
  expect(await succeeding("npm", ["test"], { cwd: root, env })).toMatch(/ pass 2\b/);
}, 180_000);

test("MessagePack and LZ4 carry a Map and a bigint both ways", async () => {
  expect(await runTypeScript(["examples/formats/main.ts"]).exited).toMatchObject({
    code: 0,
    stdout: "page 7 came back with 6000 characters\n",
  });
});
