// `npm run dev` runs this anew after each edit, so the service never starts on stale generated code.
import { spawnSync } from "node:child_process";

const { status } = spawnSync("npm run --silent generate", { shell: true, stdio: "inherit" });
if (status === 0) await import("./main.js");
else process.exitCode = 1;
