import { AsyncLocalStorage } from "node:async_hooks";
import type { ServerCall } from "./call.js";

/** The call being handled, on a server with `propagate: true`. Clients take it as the default `parent`. */
export const ambientCall: AsyncLocalStorage<ServerCall> = new AsyncLocalStorage();
