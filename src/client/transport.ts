import type { MethodInfo } from "../core/contract.js";
import type { Metadata } from "../core/metadata.js";
import type { RpcError } from "../core/rpc-error.js";
import type { WireStatus } from "../core/wire-status.js";
import type { MethodPolicy } from "./policy.js";

/** Carries a channel's calls as bytes. Balancing and retries happen beneath it. */
export interface Transport {
  /** Why no backend is usable, if none is. */
  readonly problem: string | undefined;
  open(request: StreamRequest, listener: StreamListener): ClientStream;
  close(): Promise<void>;
}

export interface StreamRequest {
  readonly method: MethodInfo;
  readonly policy: MethodPolicy;
  readonly metadata: Metadata | undefined;
  /** In milliseconds since the epoch, or Infinity. */
  readonly deadline: number;
  readonly waitForReady: boolean;
}

export interface ClientStream {
  /** Only `end` may follow before `ready` is called, which it need not be once the call is over. */
  write(message: Uint8Array, ready?: () => void): void;
  end(): void;
  /** Asks for one more message. What is not asked for holds the server back. */
  read(): void;
  /** The listener hears nothing more. */
  cancel(reason: RpcError): void;
}

/** Never called from inside `open` or a stream's own methods. */
export interface StreamListener {
  /** Metadata is converted only if someone looks. */
  onHeader(header: () => Metadata): void;
  onMessage(message: Uint8Array): void;
  /** Comes after every message that the server sent before it. */
  onStatus(status: WireStatus): void;
}
