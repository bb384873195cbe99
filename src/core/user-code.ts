import { types } from "node:util";
import { messageOf } from "./rpc-error.js";

// User code may throw or return anything, and even looking at such a value can throw. These look safely.

/** Hears of what user code threw or rejected with. It must not throw. */
export type FaultReport = (fault: unknown) => void;

export function ignore(): void {}

/** Undefined if it cannot be read. */
export function fieldOf(value: unknown, key: string): unknown {
  try {
    return (value as Record<string, unknown> | undefined)?.[key];
  } catch {
    return undefined;
  }
}

/** Keeps a promise that nobody awaits from ending the process. Other thenables cannot, and are left alone. */
export function onRejection<Result>(result: Result, report: FaultReport): Result {
  try {
    if (types.isPromise(result)) Promise.prototype.then.call(result, undefined, report);
  } catch (fault) {
    report(fault);
  }
  return result;
}

/** Runs user code whose outcome nothing waits for. */
export function contain(run: () => unknown, report: FaultReport): void {
  try {
    onRejection(run(), report);
  } catch (fault) {
    report(fault);
  }
}

/** For where there is no logger to tell. */
export function warnOf(what: string): FaultReport {
  return (fault) => process.emitWarning(`${what} failed: ${messageOf(fault)}`, { code: "WIREBEAT_USER_CODE" });
}

/** The result of a function that may not be async. */
export function synchronous<Result>(result: Result, what: string): Result {
  if (!types.isPromise(result)) return result;
  onRejection(result, ignore);
  throw new TypeError(`${what} must not be async`);
}

/** The result of a function that must return bytes. */
export function bytesFrom(result: unknown, what: string): Uint8Array {
  if (types.isUint8Array(result)) return result;
  synchronous(result, what);
  throw new TypeError(`${what} must return a Uint8Array`);
}
