import { contain, type FaultReport } from "./user-code.js";

type Listener = Parameters<AbortSignal["addEventListener"]>[1];
type Options = Parameters<AbortSignal["addEventListener"]>[2];

const REPORT = Symbol("wirebeat.report");
type Guarded = AbortSignal & { [REPORT]: FaultReport };

/** One for each listener, so that adding it twice and removing it mean what they do on any signal. */
const guards = new WeakMap<object, Listener>();

/**
 * Makes the faults of a signal's listeners go to `report`. Node would throw them again on a later tick, where nothing
 * can catch them. Its `onabort` goes through `addEventListener` too. It cannot guard a signal that a user derives from
 * this one.
 */
export function guardListeners(signal: AbortSignal, report: FaultReport): void {
  (signal as Guarded)[REPORT] = report;
  signal.addEventListener = addGuarded;
  signal.removeEventListener = removeGuarded;
}

function addGuarded(this: AbortSignal, type: string, listener: Listener, options?: Options): void {
  AbortSignal.prototype.addEventListener.call(this, type, guardOf(listener), options);
}

function removeGuarded(this: AbortSignal, type: string, listener: Listener, options?: Options): void {
  AbortSignal.prototype.removeEventListener.call(this, type, guards.get(listener) ?? listener, options);
}

function guardOf(listener: Listener): Listener {
  if (Object(listener) !== listener) return listener;
  let guard = guards.get(listener);
  if (!guard) {
    guard = function (this: Guarded, event: Event): void {
      contain(
        () => (typeof listener === "function" ? listener.call(this, event) : listener.handleEvent(event)),
        this[REPORT],
      );
    };
    guards.set(listener, guard);
  }
  return guard;
}
