import { readFileSync } from "node:fs";
import { join } from "node:path";
import { type Names, namesOf, rename } from "./names.js";
import type { Tarball } from "./pack-toolkit.js";

/** Contents by path, which has forward slashes. */
export type Files = Map<string, string | Buffer>;

const SHARED = [
  ".dockerignore",
  "Dockerfile",
  "README.md",
  "package.json",
  "tsconfig.json",
  "src/healthcheck.ts",
  "src/main.ts",
  "src/service.ts",
  "src/service.test.ts",
];

/** The templates are these folders of examples/. Their files are listed, so that nothing left there by a run is copied. */
const TEMPLATES = {
  "code-first": [...SHARED, "src/contract.ts"],
  proto: [...SHARED, "src/dev.ts", "protos/hello_world/v1/hello_world.proto"],
};

/** What the examples call themselves. It has two words, so each of its forms differs from the others. */
const EXAMPLE = namesOf("hello-world");

/** A new project: an example in the copy of Wirebeat at `root`, under other names and with its own toolkit. */
export function projectFiles(root: string, kind: keyof typeof TEMPLATES, names: Names, toolkit: Tarball): Files {
  const renamed = (text: string) => rename(text, EXAMPLE, names);
  const read = (path: string) => renamed(readFileSync(join(root, "examples", kind, path), "utf8"));
  const files: Files = new Map(TEMPLATES[kind].map((path) => [renamed(path), read(path)]));

  // npm leaves every .gitignore out of a package.
  files.set(".gitignore", read(".dockerignore"));

  const manifest = JSON.parse(read("package.json"));
  manifest.dependencies.wirebeat = `file:vendor/${toolkit.name}`;
  files.set("package.json", `${JSON.stringify(manifest, undefined, 2)}\n`);
  files.set(`vendor/${toolkit.name}`, toolkit.bytes);
  return files;
}
