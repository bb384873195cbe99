import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { writeFolder } from "../../src/cli/init/folder.js";
import { namesOf } from "../../src/cli/init/names.js";
import { projectFiles } from "../../src/cli/init/template.js";
import { wirebeat } from "../support/processes.js";
import { tempDir } from "../support/toolkit.js";

const TARBALL = { name: "wirebeat-toolkit-1.2.3.tgz", bytes: Buffer.of(1) };
const contentsOf = (folder) => readdirSync(folder, { recursive: true }).sort();

test.each([
  ["shop", "shop", "shop", "Shop", "SHOP"],
  ["My Shop (copy).v2", "my-shop-copy-v2", "my_shop_copy_v2", "MyShopCopyV2", "MY_SHOP_COPY_V2"],
  ["orderAPI", "order-api", "order_api", "OrderApi", "ORDER_API"],
  ["_Crème--brûlée", "creme-brulee", "creme_brulee", "CremeBrulee", "CREME_BRULEE"],
  ["3d", "app-3d", "app_3d", "App3d", "APP_3D"],
  ["商店", "app", "app", "App", "APP"],
  ['a"$&`\n{b}', "a-b", "a_b", "AB", "A_B"],
  ["x".repeat(255), "x".repeat(50), "x".repeat(50), `X${"x".repeat(49)}`, "X".repeat(50)],
])("the folder %j gives valid names", (folder, kebab, snake, pascal, upper) => {
  expect(namesOf(folder)).toEqual({ kebab, snake, pascal, upper });
});

test.each(["code-first", "proto"] as const)("a project is all of examples/%s, under its own names", (kind) => {
  const tracked = execFileSync("git", ["ls-files"], { cwd: join("examples", kind), encoding: "utf8" });
  const files = projectFiles(".", kind, namesOf("my shop"), TARBALL);
  expect([...files.keys()].sort()).toEqual(
    [...tracked.replaceAll("hello_world", "my_shop").trim().split("\n"), `vendor/${TARBALL.name}`].sort(),
  );
  expect([...files.values()].join("\n")).not.toMatch(/hello.?world|npx wirebeat/i);
  expect(JSON.parse(String(files.get("package.json")))).toMatchObject({
    name: "my-shop",
    dependencies: { wirebeat: `file:vendor/${TARBALL.name}` },
  });
});

test("it refuses a folder with something in it, and a file", async () => {
  const cwd = tempDir();
  writeFileSync(join(cwd, "notes"), "mine");
  for (const [dir, problem] of [
    [".", "is not empty (it has notes); name a new or an empty folder"],
    ["notes", "is a file; name a new or an empty folder"],
    ["notes/shop", "not a directory"],
  ]) {
    expect(await wirebeat(["init", dir], { cwd })).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining(problem),
    });
  }
  expect([contentsOf(cwd), readFileSync(join(cwd, "notes"), "utf8")]).toEqual([["notes"], "mine"]);
});

test("a write that fails takes back what was written, and nothing else", () => {
  const folder = tempDir();
  writeFileSync(join(folder, "came-meanwhile"), "mine");
  const files = (last) => new Map(["a", "src/b/c", last].map((path) => [path, "new"]));
  expect(() => writeFolder(folder, files("came-meanwhile"))).toThrow("nothing was kept: EEXIST");
  expect(() => writeFolder(join(folder, "new/deep"), files("x".repeat(300)))).toThrow("ENAMETOOLONG");
  expect([contentsOf(folder), readFileSync(join(folder, "came-meanwhile"), "utf8")]).toEqual([
    ["came-meanwhile"],
    "mine",
  ]);
});

test("without npm it says so, and leaves nothing behind", async () => {
  const [cwd, TMPDIR] = [tempDir(), tempDir()];
  expect(await wirebeat(["init", "shop"], { cwd, env: { PATH: cwd, TMPDIR } })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("takes npm on the PATH"),
  });
  expect([contentsOf(cwd), contentsOf(TMPDIR)]).toEqual([[], []]);
});

test("from a checkout it fills a new repository, with a toolkit that has nothing of the shipped service", async () => {
  const cwd = join(tempDir(), "My Shop");
  mkdirSync(join(cwd, ".git"), { recursive: true });
  const { code, stdout } = await wirebeat(["init", "."], { cwd });
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/^Wrote my-shop in .*\n\n {2}npm install\n {2}npm run dev\n/),
  ]);

  const tarball = JSON.parse(readFileSync(join(cwd, "package.json"), "utf8")).dependencies.wirebeat.replace(
    "file:",
    "",
  );
  execFileSync("tar", ["-xzf", tarball], { cwd });
  const manifest = readFileSync(join(cwd, "package/package.json"), "utf8");
  expect(manifest).toContain('"commander"');
  expect(manifest).not.toMatch(/sqlite|"pg"|"scripts"/);
  expect(contentsOf(join(cwd, "package")).filter((path) => /src\/service\/|sqlite|postgres/.test(path))).toEqual([]);
});
