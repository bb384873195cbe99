import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Sources } from "../../contract/proto-files/sources.js";
import { describeError, note } from "../output.js";
import type { Inputs } from "./inputs.js";

const LEAST_PAUSE_MS = 150;
/** So that looking over a very large contract takes no more than a twentieth of a core. */
const PAUSE_PER_LOOK = 20;

function stampOf(path: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(path);
    return [ino, size, mtimeMs, ctimeMs].join();
  } catch {
    return "absent";
  }
}

/**
 * Generates now and after each change, until the process ends. It polls, since file events lose a file that an editor
 * saves by renaming, miss folders that do not exist yet, and do not cross a container's mounts.
 */
export async function watch(
  list: () => Inputs,
  generate: (inputs: Inputs, sources: Sources) => Promise<void>,
): Promise<never> {
  const listing = (): string => {
    try {
      return JSON.stringify(list());
    } catch (error) {
      return describeError(error);
    }
  };
  for (let isFirst = true; ; isFirst = false) {
    const listed = listing();
    // Each is taken before its file is read, so a change during a run starts another.
    const stamps = new Map<string, string>();
    try {
      const inputs = list();
      await generate(inputs, new Sources(inputs.roots, (path) => stamps.has(path) || stamps.set(path, stampOf(path))));
    } catch (error) {
      note(`wirebeat: ${describeError(error)}`);
    }
    if (isFirst) note("Watching for changes.");
    for (let pause = LEAST_PAUSE_MS; ; ) {
      await sleep(pause);
      const start = performance.now();
      if (listing() !== listed || [...stamps].some(([path, stamp]) => stampOf(path) !== stamp)) break;
      pause = Math.max(LEAST_PAUSE_MS, (performance.now() - start) * PAUSE_PER_LOOK);
    }
  }
}
