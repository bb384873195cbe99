import type { ClientCall } from "../../core/call.js";
import { CallState } from "../../core/call-state.js";
import type { MethodInfo } from "../../core/definition.js";
import { Metadata } from "../../core/metadata.js";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { warnOf } from "../../core/user-code.js";
import { within } from "../../core/waiting.js";
import type { Credentials } from "../options.js";

const SERVICE = "grpc.health.v1.Health";
const CREDENTIALS_MS = 5000;

/** One question about a backend's health, as the channel's credentials see it. */
export class HealthCall extends CallState implements ClientCall {
  readonly side = "client";
  readonly method: MethodInfo;
  readonly metadata: Metadata = new Metadata();

  constructor(name: "Watch" | "Check") {
    super(Infinity);
    const path = `/${SERVICE}/${name}`;
    const responseStream = name === "Watch";
    this.method = { path, service: SERVICE, name, requestStream: false, responseStream, idempotent: true };
  }

  /** Never rejects. If the credentials fail it goes without, since the user's own calls report that. */
  async sign(credentials: Credentials): Promise<void> {
    try {
      const proof = await within(CREDENTIALS_MS, credentials(this));
      const metadata = new Metadata(typeof proof === "string" ? { authorization: `Bearer ${proof}` } : proof);
      for (const [key, value] of metadata) this.metadata.set(key, value);
    } catch {
      this.signalAbort(new RpcError(Status.UNAUTHENTICATED, "no credentials"));
    }
  }

  reportFault(fault: unknown): void {
    warnOf("a listener of a health check's signal")(fault);
  }
}
