// Makes a checkout ready to run: installs the locked dependencies if any is missing, then builds.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

function packagesIn(lockFile) {
  return existsSync(lockFile) ? JSON.parse(readFileSync(lockFile, "utf8")).packages : {};
}

const installed = packagesIn("node_modules/.package-lock.json");
const complete = Object.entries(packagesIn("package-lock.json")).every(
  ([path, { version, optional }]) => path === "" || optional || installed[path]?.version === version,
);

if (complete) {
  await import("./build.mjs");
} else {
  console.error("Installing dependencies. Where SQLite has no prebuilt binary, compiling it takes a few minutes.");
  // `npm ci` ends by running the prepare script, which builds.
  const { status } = spawnSync("npm ci --include=dev", { shell: true, stdio: ["ignore", 2, 2] });
  process.exitCode = status ?? 1;
}
