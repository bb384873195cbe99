import { spawnSync } from "node:child_process";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

// What breaks a deployed caller, in binary or JSON. A field may go, if its number and name are reserved.
const RULES = ["WIRE_JSON", "RPC_NO_DELETE", "PACKAGE_SERVICE_NO_DELETE", "PACKAGE_NO_DELETE"];
const FOUND_BREAKS = 100;

/** Asks buf what the change from one set of .proto files to another would break. One line for each. */
export async function findBreaks(
  before: ReadonlyMap<string, string>,
  after: ReadonlyMap<string, string>,
): Promise<string[]> {
  const scratch = await mkdtemp(join(tmpdir(), "wirebeat-proto-"));
  try {
    for (const [side, files] of Object.entries({ before, after })) {
      for (const [path, text] of files) {
        await mkdir(dirname(join(scratch, side, path)), { recursive: true });
        await writeFile(join(scratch, side, path), text);
      }
    }
    const config = JSON.stringify({ version: "v2", breaking: { use: RULES } });
    const [command = "buf", ...start] = findBuf();
    const { status, stdout, stderr, error } = spawnSync(
      command,
      [...start, "breaking", ".", "--against", "../before", "--config", config],
      { cwd: join(scratch, "after"), encoding: "utf8" },
    );
    if (error) throw new Error("--check needs buf; run `npm install @bufbuild/buf`", { cause: error });
    if (status !== 0 && status !== FOUND_BREAKS) throw new Error(`buf failed: ${stderr.trim()}`);
    return stdout.split("\n").filter((line) => line !== "");
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

/** buf is an optional dependency, so that a server's image can leave it out. */
function findBuf(): string[] {
  try {
    return [process.execPath, createRequire(__filename).resolve("@bufbuild/buf/bin/buf")];
  } catch {
    return ["buf"];
  }
}
