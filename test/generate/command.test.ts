import { cpSync, existsSync, readFileSync, renameSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { filesIn, inProtos, PLUGIN, projectForPlugin } from "../support/generated.js";
import { BUF, CLI, run, start, succeeding, wirebeat } from "../support/processes.js";
import { folderWith } from "../support/protos.js";

const proto = (body: string) => `syntax = "proto3"; ${body}`;
const PAIR = {
  "a/v1/a.proto": proto('package a.v1; import "b/v1/b.proto"; message A { b.v1.B b = 1; }'),
  "b/v1/b.proto": proto("package b.v1; message B {}"),
};

function project(protos: Record<string, string> = PAIR) {
  const cwd = folderWith(inProtos(protos));
  const at = (path: string) => join(cwd, path);
  const generate = (...args: string[]) => wirebeat(["generate", "--out", "gen", ...args], { cwd });
  return { cwd, at, generate, output: () => filesIn(at("gen")) };
}

test("a folder, a lone file and a path from an import root give the same modules, and a second run touches none", async () => {
  const { at, generate, output } = project();
  expect(await generate("protos")).toMatchObject({ code: 0, stdout: "gen/a/v1/a.ts\ngen/b/v1/b.ts\n" });
  const [first, { mtimeMs }] = [output(), statSync(at("gen/a/v1/a.ts"))];
  for (const args of [
    ["protos/a/v1/a.proto"],
    ["a/v1/a.proto", "--import-path", "protos"],
    ["protos/a", "--import-path", at("protos")],
  ])
    expect(await generate(...args)).toEqual({ code: 0, stdout: "", stderr: "gen is up to date.\n" });
  expect([output(), statSync(at("gen/a/v1/a.ts")).mtimeMs]).toEqual([first, mtimeMs]);
});

test("an import root inside the folder names its own files, and a copy there wins over the bundled one", async () => {
  const { generate, output } = project({
    "a.proto": proto('import "google/type/money.proto"; message A { google.type.Money money = 1; }'),
    "vendor/google/type/money.proto": proto("package google.type; message Money { string mine = 1; }"),
  });
  await generate("protos", "--import-path", "protos/vendor");
  expect(output()).toEqual({
    "a.ts": expect.any(String),
    "google/type/money.ts": expect.stringContaining("mine: string"),
  });
});

test("only its own stale modules are removed, and none when it is given single files", async () => {
  const { at, generate, output } = project({ ...PAIR, "old/old.proto": proto("") });
  await generate("protos");
  rmSync(at("protos/old"), { recursive: true });
  writeFileSync(at("gen/mine.ts"), "export {};");
  cpSync(at("gen/old/old.ts"), at("gen/copy.ts"));
  expect((await generate("protos/b/v1/b.proto")).stderr).toContain("gen/a/v1/a.ts, gen/old/old.ts");
  expect((await generate("protos")).stderr).toContain("removed gen/old/old.ts");
  expect(Object.keys(output())).toEqual(["a/v1/a.ts", "b/v1/b.ts", "copy.ts", "mine.ts"]);
  expect(existsSync(at("gen/old"))).toBe(false);
});

test("a folder inside an import root removes no module of the root's other folders", async () => {
  const { at, generate, output } = project({ ...PAIR, "b/old.proto": proto(""), "bb/other.proto": proto("") });
  await generate("protos");
  rmSync(at("protos/b/old.proto"));
  await generate("protos/b", "--import-path", "protos");
  expect(Object.keys(output())).toEqual(["a/v1/a.ts", "b/v1/b.ts", "bb/other.ts"]);
  expect((await generate("protos/b", "--import-path", "protos", "--check")).code).toBe(0);
});

test("a link does not rename the file or folder that it leads to, and a broken one is named", async () => {
  const { at, generate, output } = project({ "v1/b.proto": proto(""), "v2/c.proto": proto("") });
  symlinkSync("v1", at("protos/current"));
  symlinkSync("v2/c.proto", at("protos/a.proto"));
  await generate("protos");
  expect(Object.keys(output())).toEqual(["v1/b.ts", "v2/c.ts"]);
  rmSync(at("protos/v2/c.proto"));
  expect((await generate("protos")).stderr).toContain("protos/a.proto is a link to nothing");
  expect((await generate("protos", "--out", "protos/a.proto")).stderr).toContain("protos/a.proto is not a folder");
});

test("a mistake, or someone else's file or folder in a module's place, leaves the old output whole", async () => {
  const { at, generate, output } = project();
  await generate("protos");
  writeFileSync(at("gen/c.ts"), "// Mine.");
  writeFileSync(at("gen/d"), "// Not a folder.");
  const before = output();
  writeFileSync(at("protos/b/v1/b.proto"), proto("package b.v1; message B { int32 added = 1; }"));
  for (const [path, text, problem] of [
    ["c.proto", "", "gen/c.ts was not written by wirebeat generate"],
    ["d/d.proto", "", "gen/d"],
    ["e.proto", "message E { Missing m = 1; }", "protos/e.proto:1:"],
    ["f.proto", 'import "../outside.proto";', "give --import-path a folder above it"],
  ]) {
    writeFileSync(at("outside.proto"), "");
    cpSync(folderWith({ [path]: proto(text) }), at("protos"), { recursive: true });
    expect(await generate("protos")).toMatchObject({ code: 1, stderr: expect.stringContaining(problem) });
    expect(output()).toEqual(before);
    rmSync(at(`protos/${path}`));
  }
});

test("a missing import of a supplied file is named, and so is a route that no server could serve", async () => {
  const route = 'service S { rpc Get(A) returns (A) { option (google.api.http) = { get: "/{id}" }; } }';
  for (const [body, code, problem] of [
    ["message A { google.protobuf.Timestamp at = 1; }", 1, 'import "google/protobuf/timestamp.proto"'],
    ["message A { int32 n = 1 [(buf.validate.field).required = true]; }", 1, 'import "buf/validate/validate.proto"'],
    [`message A {} ${route}`, 0, 'import "google/api/annotations.proto"'],
    [`import "google/api/annotations.proto"; message A {} ${route}`, 0, "a REST route cannot be served: S.Get"],
  ] as const) {
    const { generate } = project({ "a.proto": proto(body) });
    expect(await generate("protos")).toMatchObject({ code, stderr: expect.stringContaining(problem) });
  }
});

test("bad arguments are named", async () => {
  const { generate } = project({ "a b.proto": "", "a#b.proto": "", "a_b.proto": "", "notes/read.txt": "" });
  for (const [args, problem] of [
    [["protos"], "a#b.proto and a_b.proto would both be written to a_b.ts"],
    [["proto"], "there is no folder proto"],
    [["protos/notes"], "there is no .proto file in protos/notes"],
    [["protos/notes/read.txt"], "is not a .proto file"],
    [["protos", "--import-path", "lost"], "there is no folder lost"],
    [["protos", "--watch", "--check"], "cannot be used with"],
  ] as const)
    expect(await generate(...args)).toMatchObject({ code: 1, stderr: expect.stringContaining(problem) });
});

test("--check names what differs and writes nothing, and takes a checkout with CRLF", async () => {
  const lines = (text: string) => `// A licence.\n\n${text.replace("message", "\n// One.\n// Two.\nmessage")}\n`;
  const { at, generate, output } = project({ ...PAIR, "old.proto": lines(proto("message Old {}")) });
  await generate("protos");
  for (const path of ["protos/old.proto", "gen/old.ts"])
    writeFileSync(at(path), readFileSync(at(path), "utf8").replaceAll("\n", "\r\n"));
  expect(await generate("protos", "--check")).toMatchObject({ code: 0, stdout: "" });
  const before = output();
  renameSync(at("protos/old.proto"), at("protos/new.proto"));
  writeFileSync(at("protos/b/v1/b.proto"), proto("package b.v1; message B { int32 added = 1; }"));
  expect(await generate("protos", "--check")).toMatchObject({
    code: 1,
    stdout: "missing: gen/new.ts\nchanged: gen/b/v1/b.ts\nstale: gen/old.ts\n",
  });
  expect(output()).toEqual(before);
});

test("--watch outlasts mistakes, and follows saves by renaming, new files and imports from elsewhere", async () => {
  const { cwd, at, output } = project({ "a.proto": proto('import "late.proto";') });
  cpSync(folderWith({ "readme.txt": "" }), at("vendor"), { recursive: true });
  const args = [CLI, "generate", "protos", "--out", "gen", "--import-path", "vendor", "--watch"];
  const watcher = start(process.execPath, args, { cwd });
  await watcher.printed(/cannot find late\.proto.*Watching/s, "stderr");
  writeFileSync(at("vendor/late.proto"), "");
  await watcher.printed(/late\.ts/);
  for (const name of ["First", "Other"]) {
    writeFileSync(at("protos/.a.swp"), proto(`message ${name} {}`));
    renameSync(at("protos/.a.swp"), at("protos/a.proto"));
    await expect.poll(() => readFileSync(at("gen/a.ts"), "utf8")).toContain(`interface ${name}`);
  }
  cpSync(folderWith({ "deep/er/new.proto": "" }), at("protos"), { recursive: true });
  await watcher.printed(/new\.ts/);
  expect(Object.keys(output())).toEqual(["a.ts", "deep/er/new.ts"]);
});

test("under buf, the plugin gives the bytes that the command gives", async () => {
  const cwd = await projectForPlugin(["--import-extension", "ts"]);
  const template = (opt: string) =>
    JSON.stringify({ version: "v2", plugins: [{ local: PLUGIN, out: "by-buf", strategy: "all", opt }] });
  await succeeding(BUF, ["generate", "protos", "--template", template("import_extension=ts")], { cwd });
  expect(filesIn(join(cwd, "by-buf"))).toEqual(filesIn(join(cwd, "gen")));
  const refused = await run(BUF, ["generate", "protos", "--template", template("target=ts")], { cwd });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("unknown option target=ts") });
});
