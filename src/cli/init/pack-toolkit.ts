import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";

/** What scripts/toolkit-record.mjs leaves in a build that has the shipped service too. */
interface ToolkitRecord {
  manifest: { name: string; version: string; files: string[] };
  leftOut: string[];
  renamed: Record<string, string>;
}

export interface Tarball {
  name: string;
  bytes: Buffer;
}

const RECORD = "dist/toolkit.json";

function recordOf(root: string): ToolkitRecord {
  const read = (path: string) => JSON.parse(readFileSync(join(root, path), "utf8"));
  return existsSync(join(root, RECORD)) ? read(RECORD) : { manifest: read("package.json"), leftOut: [], renamed: {} };
}

/** Packs the toolkit from the copy of Wirebeat at `root`: a built checkout, or an install of either package. */
export function packToolkit(root: string): Tarball {
  const { manifest, leftOut, renamed } = recordOf(root);
  const skipped = new Set([RECORD, ...leftOut].map((path) => join(root, path)));
  const filter = (path: string) => !skipped.has(path) && basename(path) !== "node_modules";
  const stage = mkdtempSync(join(tmpdir(), "wirebeat-toolkit-"));
  try {
    for (const path of [...manifest.files, "README.md"]) {
      cpSync(join(root, path), join(stage, path), { recursive: true, dereference: true, filter });
    }
    for (const [from, to] of Object.entries(renamed)) renameSync(join(stage, from), join(stage, to));
    writeFileSync(join(stage, "package.json"), `${JSON.stringify(manifest, undefined, 2)}\n`);

    // On Windows only a shell can run npm. The flags undo settings that an npm above this process passes down.
    const command = "npm pack --loglevel=error --pack-destination=. --no-dry-run --no-update-notifier";
    const { status, signal, stderr, error } = spawnSync(command, { cwd: stage, shell: true, encoding: "utf8" });
    if (signal) throw new Error(`stopped by ${signal} while packing the toolkit`);
    if (status !== 0) {
      throw new Error(`cannot pack the toolkit, which takes npm on the PATH: ${error?.message ?? stderr.trim()}`);
    }
    const bytes = readFileSync(join(stage, `${manifest.name}-${manifest.version}.tgz`));
    return { name: `wirebeat-toolkit-${manifest.version}.tgz`, bytes };
  } finally {
    rmSync(stage, { recursive: true, force: true });
  }
}
