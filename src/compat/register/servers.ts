import type * as grpcJs from "@grpc/grpc-js";
import { Status } from "../../core/status.js";
import { SCHEMES } from "../grpc-js/host-port.js";
import { debug, warnOnce } from "../grpc-js/notices.js";
import { type Registered, ServerCore } from "../grpc-js/server-core.js";
import type { Handler } from "../grpc-js/server-handler.js";
import { settingsOf } from "../grpc-js/server-options.js";

type Server = grpcJs.Server;

/** The private members of a Server that are the same in every known version. */
interface Internals {
  readonly options: grpcJs.ServerOptions;
  readonly handlers: Map<string, Registered>;
  readonly shutdown?: boolean;
  started: boolean;
}

const HEALTH = "grpc.health.v1.Health";
const CHANNELZ = "/grpc.channelz.v1.Channelz/GetServers";
// A request that grpc-js would decode is never refused for its decoded size, since the app could not raise that limit.
const OWN = { limits: { maxDecodedBytes: Number.MAX_SAFE_INTEGER } };

/** By their handlers, which are the same object when a server is reached through a Proxy. */
const cores = new WeakMap<object, ServerCore>();
/** Servers with a port that stayed on grpc-js. */
const unmoved = new WeakSet<object>();

const internalsOf = (server: Server): Internals => server as unknown as Internals;
const coreOf = (server: Server): ServerCore | undefined => cores.get(internalsOf(server).handlers);

/**
 * A server stays grpc-js's own object and keeps its handlers. Only the ports that `bindAsync` opens are ours, so its
 * connection injectors, and the xDS server that is built on them, go on as they were.
 */
export function moveServers(grpc: typeof grpcJs): void {
  const { prototype } = grpc.Server;
  const { bindAsync, start, unbind, drain, tryShutdown, forceShutdown } = prototype;

  prototype.bindAsync = function (this: Server, address, credentials, callback) {
    const internals = internalsOf(this);
    // grpc-js throws the error.
    if (internals.shutdown || typeof address !== "string") return bindAsync.call(this, address, credentials, callback);
    const lack = lackFor(internals, address);
    if (lack) {
      debug("the server on %s stays on grpc-js: %s", address, lack);
      warnOnce("WIREBEAT_FALLBACK", `wirebeat: a server stays on grpc-js: ${lack}`);
      unmoved.add(internals.handlers);
      return bindAsync.call(this, address, credentials, callback);
    }
    (coreOf(this) ?? follow(grpc, internals)).bindAsync(address, credentials, callback);
    debug("the server on %s runs on Wirebeat", address);
  };

  prototype.start = function (this: Server) {
    const core = coreOf(this);
    const internals = internalsOf(this);
    if (core && !unmoved.has(internals.handlers)) core.start();
    else start.call(this);
    internals.started = true;
  };

  prototype.tryShutdown = function (this: Server, callback) {
    const core = coreOf(this);
    if (!core) return tryShutdown.call(this, callback);
    let left = 2;
    let failure: Error | undefined;
    const done = (error?: Error): void => {
      failure ??= error;
      if (--left > 0) return;
      if (failure) callback(failure);
      else callback();
    };
    core.tryShutdown(done);
    tryShutdown.call(this, done);
  };

  prototype.forceShutdown = function (this: Server) {
    coreOf(this)?.forceShutdown();
    forceShutdown.call(this);
  };

  // These two came with 1.10.
  if (typeof unbind !== "function") return;

  prototype.unbind = function (this: Server, address) {
    unbind.call(this, address);
    if (!otherScheme(address)) coreOf(this)?.unbind(address);
  };

  prototype.drain = function (this: Server, address, graceTimeMs) {
    drain.call(this, address, graceTimeMs);
    if (!otherScheme(address)) coreOf(this)?.drain(address, graceTimeMs);
  };
}

/** Makes a core that serves the server's handlers, now and as they come and go, and nothing else. */
function follow(grpc: typeof grpcJs, internals: Internals): ServerCore {
  const { options, handlers } = internals;
  const core = new ServerCore(settingsOf(grpc.Metadata, options, OWN));
  core.state.makeWayFor(HEALTH);
  // Before 1.10, which brought `unbind`, a server takes no calls until it is started.
  const served = (handler: Registered): Registered =>
    "unbind" in grpc.Server.prototype ? handler : onceStarted(internals, handler);
  for (const [path, handler] of handlers) core.register(path, served(handler));
  handlers.set = (path, handler) => {
    core.routes.remove(path);
    core.register(path, served(handler));
    return Map.prototype.set.call(handlers, path, handler);
  };
  handlers.delete = (path) => {
    core.routes.remove(path);
    return Map.prototype.delete.call(handlers, path);
  };
  cores.set(handlers, core);
  return core;
}

function onceStarted(server: Internals, handler: Registered): Registered {
  const func: Handler = (call, respond) =>
    server.started
      ? (handler.func as Handler)(call, respond)
      : call.emit("error", { code: Status.UNAVAILABLE, details: "The server has not been started" });
  return { ...handler, func };
}

function lackFor({ options, handlers }: Internals, address: string): string | undefined {
  if (handlers.has(CHANNELZ) || options["grpc.enable_channelz"] === 1) return "it asks for channelz";
  const scheme = otherScheme(address);
  return scheme && `its address is for the resolver of ${scheme}:`;
}

/** In `name:80`, the name is a host. */
function otherScheme(address: string): string | undefined {
  const scheme = /^([a-z][\w+.-]*):(?!\d+$)/i.exec(address)?.[1];
  return scheme && !SCHEMES.includes(scheme) ? scheme : undefined;
}
