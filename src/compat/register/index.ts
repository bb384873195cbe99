// `wirebeat/register`: moves the servers and channels of every copy of grpc-js in the process onto Wirebeat.
//
// It replaces none of grpc-js's exports, only what lies behind them. So it does not matter who has already imported
// them, or how, and subclasses, `instanceof` and other packages' patches stay as they are.
import Module from "node:module";
import {
  asCopy,
  isAnyChannelCredentials,
  isAnyMetadata,
  isMoved,
  type LoadedCopy,
  loadedCopies,
  MOVED,
  versionProblem,
} from "../grpc-js/copies.js";
import { debug, warnOnce } from "../grpc-js/notices.js";
import { moveChannels } from "./channels.js";
import { moveServers } from "./servers.js";

function move(copy: LoadedCopy): void {
  const problem = versionProblem(copy);
  if (problem) {
    warnOnce("WIREBEAT_GRPC_JS_VERSION", `wirebeat/register leaves a copy of grpc-js alone: ${problem}`);
    return;
  }
  const { ChannelCredentials, Metadata, Server } = copy.grpc;
  if (isMoved(copy)) return;
  Object.defineProperty(Server, MOVED, { value: true });
  moveChannels(copy);
  moveServers(copy.grpc);
  // Otherwise a stub refuses another copy's credentials, and takes its Metadata for options and sends none.
  acceptAlso(ChannelCredentials, isAnyChannelCredentials);
  acceptAlso(Metadata, isAnyMetadata);
  debug("grpc-js %s in %s is moved", copy.version, copy.folder);
}

/** Widens `instanceof` for a class, but not for its subclasses. */
function acceptAlso(Class: object, fits: (value: unknown) => boolean): void {
  Object.defineProperty(Class, Symbol.hasInstance, {
    configurable: true,
    value(this: unknown, value: unknown): boolean {
      return Function.prototype[Symbol.hasInstance].call(this, value) || (this === Class && fits(value));
    },
  });
}

// grpc-js is CommonJS, so it passes through here even when an ES module imports it.
const loader = Module.prototype as Module & { load(...args: unknown[]): unknown };
const { load } = loader;
loader.load = function (this: Module, ...args) {
  const result = load.apply(this, args);
  const copy = asCopy(this);
  if (copy) move(copy);
  return result;
};

debug("wirebeat/register is watching for grpc-js");
for (const copy of loadedCopies()) move(copy);
