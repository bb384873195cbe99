import { createRequire } from "node:module";
import { resolve } from "node:path";
import { Metadata } from "@grpc/grpc-js";
import { isMoved, loadedCopies, versionProblem } from "./copies.js";
import { warnOnce } from "./notices.js";

/** Warns if the copy of grpc-js that `wirebeat/grpc-js` passes on is of an unknown version, or is not the app's. */
export function checkAppCopy(): void {
  const ours = loadedCopies().find(({ grpc }) => grpc.Metadata === Metadata);
  if (!ours) return;
  const problem = versionProblem(ours);
  if (problem) warnOnce("WIREBEAT_GRPC_JS_VERSION", `wirebeat/grpc-js: ${problem}; install one of those`);
  if (isMoved(ours)) return;
  const apps = appsEntry();
  if (apps === undefined || apps === ours.module.filename) return;
  warnOnce(
    "WIREBEAT_GRPC_JS_COPIES",
    `wirebeat/grpc-js has the grpc-js in ${ours.folder}, but the app has ${apps}, whose stubs drop another copy's ` +
      "Metadata. Run `npm dedupe`, or start Node with `--import wirebeat/register`",
  );
}

function appsEntry(): string | undefined {
  try {
    return createRequire(resolve(process.argv[1] ?? "index.js")).resolve("@grpc/grpc-js");
  } catch {
    // The app has none of its own.
    return undefined;
  }
}
