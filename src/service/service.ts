import type { Logger, StatusPanel } from "../index.js";
import type { Database } from "./storage/database.js";
import type { Tokens } from "./storage/tokens.js";

/** What a service that stores things is given. */
export interface ServiceContext {
  readonly database: Database;
  readonly tokens: Tokens;
  readonly logger: Logger;
}

export interface RunningService {
  /** For the status page. */
  panels?(): Promise<StatusPanel[]>;
  /** Stops its background work and writes what it still holds. Call it after the server has drained. */
  close(): Promise<void>;
}
