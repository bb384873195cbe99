// A process may hold several copies of grpc-js, each of which knows only its own credentials and Metadata. So a channel
// or a server is made for one copy, and makes that copy's objects.
import { readFileSync } from "node:fs";
import Module from "node:module";
import { join } from "node:path";
import type * as grpc from "@grpc/grpc-js";

/** The exports of one copy, as far as a channel needs them. */
export type GrpcJs = Pick<
  typeof grpc,
  "CallCredentials" | "Channel" | "ChannelCredentials" | "experimental" | "Metadata"
>;

export interface LoadedCopy {
  readonly grpc: typeof grpc;
  readonly version: string;
  readonly folder: string;
  /** That of its entry point. */
  readonly module: Module;
}

const [OLDEST_MINOR, NEWEST_MINOR] = [8, 14];
const ENTRY = join("/", "build", "src", "index.js");

/** Says what is wrong with a version that is outside the range that the adapter is tested with. */
export function versionProblem({ version, folder }: LoadedCopy): string | undefined {
  const minor = Number(/^1\.(\d+)\.\d+$/.exec(version)?.[1]);
  if (minor >= OLDEST_MINOR && minor <= NEWEST_MINOR) return undefined;
  return `${folder} is grpc-js ${version}, and Wirebeat knows 1.${OLDEST_MINOR} to 1.${NEWEST_MINOR}`;
}

/** Marks the Server of a copy that `wirebeat/register` has moved, for every copy of Wirebeat to see. */
export const MOVED: unique symbol = Symbol.for("wirebeat.moved");

export function isMoved(copy: LoadedCopy): boolean {
  return Object.hasOwn(copy.grpc.Server, MOVED);
}

/** The copy whose entry point a module is, if it is one. */
export function asCopy(module: Module): LoadedCopy | undefined {
  if (!module.loaded || !module.filename?.endsWith(ENTRY)) return undefined;
  const folder = module.filename.slice(0, -ENTRY.length);
  try {
    const { name, version } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    return name === "@grpc/grpc-js" ? { grpc: module.exports, version, folder, module } : undefined;
  } catch {
    // Another package, whose manifest is elsewhere.
    return undefined;
  }
}

/** Those that Node has loaded. A copy inside a bundle is not among them. */
export function loadedCopies(): LoadedCopy[] {
  const { _cache: modules = {} } = Module as { _cache?: Record<string, Module> };
  return Object.values(modules).flatMap((module) => (module && asCopy(module)) ?? []);
}

const makers = new WeakMap<object, LoadedCopy | undefined>();

/** The copy that made some credentials, if it can be found. */
export function makerOf(credentials: grpc.ChannelCredentials): LoadedCopy | undefined {
  // Not by `instanceof`, which `wirebeat/register` widens.
  const kind = credentials.constructor;
  if (!makers.has(kind))
    makers.set(
      kind,
      loadedCopies().find((copy) =>
        Object.prototype.isPrototypeOf.call(copy.grpc.ChannelCredentials.prototype, credentials),
      ),
    );
  return makers.get(kind);
}

/** Whether a value is the ChannelCredentials of any copy. */
export function isAnyChannelCredentials(value: unknown): value is grpc.ChannelCredentials {
  const { _isSecure, compose }: Partial<grpc.ChannelCredentials> = Object(value);
  return typeof _isSecure === "function" && typeof compose === "function";
}

/** Whether a value is the Metadata of any copy. */
export function isAnyMetadata(value: unknown): value is grpc.Metadata {
  return (value as { internalRepr?: unknown } | null | undefined)?.internalRepr instanceof Map;
}
