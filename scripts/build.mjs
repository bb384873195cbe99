// Compiles src/ and gen/ into an empty dist/.
import { spawnSync } from "node:child_process";
import { cpSync, rmSync, writeFileSync } from "node:fs";

rmSync("dist", { recursive: true, force: true });
const { status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: ["ignore", 2, 2] });
if (status !== 0) process.exit(status ?? 1);
cpSync("src/ops/page", "dist/src/ops/page", { recursive: true });
// The command has one path, whether a package has the shipped service or only the toolkit.
writeFileSync("dist/src/cli/main.js", '#!/usr/bin/env node\nimport "../service/cli/main.js";\n', { mode: 0o755 });
