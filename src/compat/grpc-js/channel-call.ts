import { AsyncResource } from "node:async_hooks";
import type { Socket } from "node:net";
import type {
  CallCredentials,
  Deadline,
  experimental,
  InterceptingListener,
  Metadata,
  StatusObject,
} from "@grpc/grpc-js";
import { Attempts } from "../../client/attempts.js";
import type { Ending, StreamListener, StreamStatus } from "../../client/connection.js";
import { endedAtDeadline, sendableTimeout } from "../../client/deadlines.js";
import { refProcess } from "../../client/process-ref.js";
import type { RetryLimits } from "../../client/retry-limits.js";
import { asBuffer } from "../../core/bytes.js";
import { clock, setCallTimeout, type Timer } from "../../core/clock.js";
import type { Metadata as OwnMetadata } from "../../core/metadata.js";
import { Status } from "../../core/status.js";
import { fromGrpcMetadata, grpcMetadataSize, type MetadataClass, NO_COMPRESS } from "../../wire/grpc-js-metadata.js";
import type { ChannelSettings } from "./channel-options.js";
import type { ChannelRouter } from "./channel-router.js";
import type { MethodRules } from "./channel-service-config.js";
import type { ChannelSockets, Peer } from "./channel-sockets.js";
import { STATES } from "./channel-state.js";
import { CLOSED, ownStatus, toStatusObject } from "./channel-status.js";
import { asReceived } from "./received-metadata.js";

/** What the calls of one channel share. */
export interface CallHost {
  readonly Metadata: MetadataClass;
  readonly target: string;
  readonly authority: string;
  readonly settings: ChannelSettings;
  readonly router: ChannelRouter;
  readonly sockets: ChannelSockets;
  /** Calls that started while the channel had no connection. */
  readonly waiting: Set<ChannelCall>;
  readonly retryLimits: RetryLimits;
  /** Those inside the channel's credentials. */
  readonly credentials: CallCredentials | undefined;
  /** Requests that are not to be compressed. */
  readonly plain: WeakSet<Uint8Array>;
}

/** A server's call, as far as its children need it. */
export interface ParentCall {
  getDeadline(): Deadline;
  on(event: "cancelled", listener: () => void): unknown;
  removeListener(event: "cancelled", listener: () => void): unknown;
}

type WriteContext = Parameters<experimental.CallStream["sendMessageWithContext"]>[0];

// From grpc-js's `propagate`.
const PROPAGATE_DEADLINE = 1;
const PROPAGATE_CANCELLATION = 8;

let callCount = 0;

/**
 * One call, as grpc-js's clients and interceptors drive it: in bytes, a message at a time. It has no #private
 * members, which would fail inside a Proxy.
 */
export class ChannelCall implements experimental.CallStream, StreamListener {
  private readonly number = callCount++;
  /** The caller's async context. The connection's is that of whoever made the channel. */
  private readonly scope = new AsyncResource("wirebeat.call");
  private readonly host: CallHost;
  private readonly path: string;
  private readonly authority: string | undefined;
  private readonly rules: MethodRules;
  private readonly startedAt = clock.now();
  private readonly expiresAt: number;
  private readonly timer: Timer | undefined;
  private readonly unfollow: (() => void) | undefined;
  private credentials: CallCredentials | undefined;
  private listener: InterceptingListener | undefined;
  private attempts: Attempts | undefined;
  private socket: Socket | undefined;
  private status: StatusObject | undefined;
  /** What an interceptor has sent before it let the call start. */
  private early: (() => void)[] | undefined;
  private blockedWrites: (() => void)[] | undefined;
  private wantsMessage = false;
  private reading = false;

  constructor(
    host: CallHost,
    path: string,
    rules: MethodRules,
    deadline: Deadline,
    authority: string | undefined,
    parent: ParentCall | null | undefined,
    flags: number,
  ) {
    this.host = host;
    this.path = path;
    this.rules = rules;
    this.authority = authority;
    this.credentials = host.credentials;
    const inherited = parent && flags & PROPAGATE_DEADLINE ? Number(parent.getDeadline()) : Infinity;
    const timeoutMs = Math.min(Math.min(Number(deadline), inherited) - Date.now(), rules.timeoutMs);
    this.expiresAt = this.startedAt + sendableTimeout(timeoutMs || 0);
    if (this.expiresAt === Infinity) refProcess(1);
    else this.timer = setCallTimeout(ChannelCall.expire, Math.max(timeoutMs || 0, 0), this);
    if (parent && flags & PROPAGATE_CANCELLATION) {
      const cancel = (): void => this.cancelWithStatus(Status.CANCELLED, "Cancelled by parent call");
      parent.on("cancelled", cancel);
      this.unfollow = () => parent.removeListener("cancelled", cancel);
    }
  }

  setCredentials(credentials: CallCredentials): void {
    const shared = this.host.credentials;
    this.credentials = shared ? credentials.compose(shared) : credentials;
  }

  start(metadata: Metadata, listener: InterceptingListener): void {
    this.listener = listener;
    if (this.status) clock.nextTick(ChannelCall.report, this);
    // Its timer is about to end it.
    if (this.status || this.expiresAt <= this.startedAt) return;
    const { router, retryLimits, settings, authority } = this.host;
    const request = {
      path: this.path,
      metadata: grpcMetadataSize(metadata) === 0 ? undefined : fromGrpcMetadata(metadata),
      expiresAt: this.expiresAt,
      timeout: metadata.get("grpc-timeout")[0] as string | undefined,
      compression: settings.compression,
      authority: this.authority,
      witness: this,
      policy: this.rules,
      // A channel is not told what kind a method is, so every call is a stream both ways.
      responseStream: true,
      message: undefined,
      waitForReady: metadata.getOptions().waitForReady ?? this.rules.waitForReady,
    };
    const route = this.credentials ? router.signing(this.credentials, this.authority ?? authority) : router;
    this.attempts = new Attempts(request, this, route, retryLimits);
    if (router.connectivity.state !== STATES.ready && !this.status) this.host.waiting.add(this);
    if (this.early) for (const step of this.early.splice(0)) step();
  }

  sendMessageWithContext(context: WriteContext, message: Buffer): void {
    const { callback, flags = 0 } = context;
    const { maxSendBytes } = this.host.settings;
    if (this.attempts && message.length > maxSendBytes) {
      this.cancelWithStatus(
        Status.RESOURCE_EXHAUSTED,
        `Attempted to send message with a size larger than ${maxSendBytes}`,
      );
    }
    if (!this.attempts) {
      // A call that is over drops its messages. It does so a turn at a time, as their source may have no end.
      if (this.status && callback) clock.setImmediate(callback);
      this.onceStarted(() => this.sendMessageWithContext(context, message));
      return;
    }
    // The callback lets the writer use its buffer again, while this message may be queued or kept for a retry.
    const bytes = callback ? Buffer.from(message) : message;
    if (flags & NO_COMPRESS) this.host.plain.add(bytes);
    if (this.attempts.write(bytes)) callback?.();
    else if (callback) this.blockedWrites = [...(this.blockedWrites ?? []), callback];
  }

  halfClose(): void {
    if (this.attempts) this.attempts.end();
    else this.onceStarted(() => this.halfClose());
  }

  startRead(): void {
    this.wantsMessage = true;
    this.onReadable();
  }

  cancelWithStatus(code: number, details: string): void {
    this.attempts?.cancel(Status.CANCELLED);
    this.finish(ownStatus(this.host.Metadata, code, details));
  }

  /** For its channel's close, after which other channels may keep the balancer going. */
  failIfUnsent(): void {
    if (!this.socket) this.cancelWithStatus(CLOSED.code, CLOSED.message);
  }

  getPeer(): string {
    return this.host.sockets.peerOf(this.socket)?.name ?? this.host.target;
  }

  getAuthContext(): Peer["authContext"] | null {
    return this.host.sockets.peerOf(this.socket)?.authContext ?? null;
  }

  getCallNumber(): number {
    return this.number;
  }

  // From its attempts.

  onSocket(socket: Socket): void {
    this.socket = socket;
  }

  onHeader(header: () => OwnMetadata): void {
    this.tell(() => this.listener?.onReceiveMetadata(asReceived(this.host.Metadata, header())));
  }

  onReadable(): void {
    if (this.reading) return;
    this.reading = true;
    while (this.wantsMessage) {
      const message = this.attempts?.read();
      if (!message) break;
      this.wantsMessage = false;
      this.tell(() => this.listener?.onReceiveMessage(asBuffer(message)));
    }
    this.reading = false;
  }

  onWritable(): void {
    const callbacks = this.blockedWrites;
    this.blockedWrites = undefined;
    if (callbacks) for (const callback of callbacks) this.tell(() => clock.nextTick(callback));
  }

  onStatus(ending: StreamStatus, how: Ending): void {
    const { settings, sockets } = this.host;
    if (endedAtDeadline(ending, how, this.expiresAt)) ChannelCall.expire(this);
    else this.finish(toStatusObject(this.host.Metadata, ending, settings.maxReceiveBytes, sockets.lastError));
  }

  private tell(event: () => void): void {
    try {
      this.scope.runInAsyncScope(event);
    } catch (error) {
      throwLater(error);
    }
  }

  private onceStarted(step: () => void): void {
    if (!this.status) this.early = [...(this.early ?? []), step];
  }

  private finish(outcome: StatusObject): void {
    if (this.status) return;
    this.status = outcome;
    this.attempts = undefined;
    if (this.timer) clock.clear(this.timer);
    else refProcess(-1);
    this.unfollow?.();
    this.host.waiting.delete(this);
    if (this.listener) clock.nextTick(ChannelCall.report, this);
    this.onWritable();
    if (this.early) for (const step of this.early.splice(0)) step();
  }

  private static report(call: ChannelCall): void {
    call.tell(() => call.listener?.onReceiveStatus(call.status as StatusObject));
  }

  private static expire(call: ChannelCall): void {
    const seconds = ((clock.now() - call.startedAt) / 1000).toFixed(3);
    const stage = call.socket ? `remote_addr=${call.getPeer()}` : "Waiting for LB pick";
    call.cancelWithStatus(Status.DEADLINE_EXCEEDED, `Deadline exceeded after ${seconds}s,${stage}`);
  }
}

/** A listener's exception is uncaught, as with grpc-js. Thrown here, it would end the connection and be lost. */
function throwLater(error: unknown): void {
  clock.nextTick(() => {
    throw error;
  });
}
