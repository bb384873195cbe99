import type { Server, ServerState } from "../server/server.js";
import type { BuiltInSettings } from "./built-in-flags.js";
import type { OwnOptions, StartContext, Started } from "./setup.js";

/** A service whose settings have been read: a user's, or the shipped one. */
export interface Plan {
  readonly name: string;
  readonly settings: BuiltInSettings;
  readonly options: OwnOptions;
  start(server: Server, context: StartContext): Promise<Started>;
  /** Those of its own, besides `--listen` and `--http-listen`. */
  readonly ports?: readonly OwnPort[];
  /** Its name in the start lines. Default: `name`. */
  readonly title?: string;
  /** The call that the start lines suggest. Default: one of its methods, with an empty request. */
  readonly example?: Example;
  /** What to log if its `close` outlasts `--drain-timeout`. */
  readonly overdue: string;
}

/** A port that speaks HTTP, with the server's TLS. */
interface OwnPort {
  /** In the start lines. */
  readonly label: string;
  /** The name of its address in the summary. */
  readonly key: `${string}Address`;
  readonly flag: string;
  /** Undefined if it is off. */
  readonly address: string | undefined;
  listen(server: ServerState, address: string): Promise<string>;
}

export interface Example {
  /** `package.Service/Method` */
  readonly method: string;
  readonly json: string;
  readonly tool: "curl" | "grpcurl";
}

/** Where a service listens, with the ports that it was given for 0. */
export interface Summary {
  /** Those for gRPC. */
  readonly addresses: readonly string[];
  readonly [key: `${string}Address`]: string | undefined;
}
