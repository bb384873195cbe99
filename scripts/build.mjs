// Compiles src/ and gen/ into an empty dist/.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, rmSync } from "node:fs";

rmSync("dist", { recursive: true, force: true });
const { status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: ["ignore", 2, 2] });
if (status !== 0) process.exit(status ?? 1);
cpSync("src/ops/page", "dist/src/ops/page", { recursive: true });
chmodSync("dist/src/cli/main.js", 0o755);
