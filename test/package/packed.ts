import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Packs the toolkit once for all the package tests, which find it with `inject("toolkit")`. */
export default function setup({ provide }) {
  const folder = mkdtempSync(join(tmpdir(), "wb-packed-"));
  provide("toolkit", execFileSync(process.execPath, ["scripts/pack-toolkit.mjs", folder], { encoding: "utf8" }).trim());
  return () => rmSync(folder, { recursive: true, force: true });
}
