import { TLSSocket } from "node:tls";
import type { Metadata as GrpcMetadata, ServerInterceptingCallInterface } from "@grpc/grpc-js";
import { GRPC_METRICS_HEADER, PerRequestMetricRecorder } from "grpc-js-engine/build/src/orca.js";
import { ALREADY_DONE } from "../../core/call.js";
import { clock } from "../../core/clock.js";
import { asRpcError, messageOf, RpcError, reasonOf } from "../../core/rpc-error.js";
import { isFailureCode, Status } from "../../core/status.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Connection } from "../../server/connection.js";
import type { CallAdapter, IncomingCall } from "../../server/incoming-call.js";
import { fromGrpcMetadata, type MetadataClass } from "../../wire/grpc-js-metadata.js";
import { faultText, type GrpcStatus, requestMetadata, wireStatusOf } from "./server-metadata.js";

/** A call at any level of the interceptors. */
export type InterceptedCall = ServerInterceptingCallInterface;
export type CallListener = Parameters<InterceptedCall["start"]>[0];

/** Dispatch would send an empty message for none, where grpc-js leaves that to the serializer. */
export const NO_MESSAGE: object = Object.freeze({});

const ended: BaseCall[] = [];

function announceEnds(): void {
  for (let call = ended.pop(); call; call = ended.pop()) call.tell("onCancel");
}

/**
 * The call beneath grpc-js's interceptors, on one of dispatch's calls. It has no #private members, which would fail
 * inside an interceptor's Proxy.
 */
export class BaseCall implements InterceptedCall, CallAdapter {
  private listener: CallListener | undefined;
  readonly incoming: IncomingCall;
  private readonly Metadata: MetadataClass;
  private readonly recordsMetrics: boolean;
  private recorder: PerRequestMetricRecorder | undefined;
  private requests: AsyncIterator<unknown> | undefined;
  private reading: "idle" | "waiting" | "taken" | "done" = "idle";
  private status: WireStatus | undefined;
  private failure: RpcError | undefined;
  private over = false;
  private settle: ((error: RpcError | undefined) => void) | undefined;

  constructor(Metadata: MetadataClass, incoming: IncomingCall, recordsMetrics: boolean) {
    this.Metadata = Metadata;
    this.incoming = incoming;
    this.recordsMetrics = recordsMetrics;
    incoming.adapter = this;
  }

  /** Settles once the call has a status. A callback's handler never says when it is done, so that stands for it. */
  outcome(): Promise<void> {
    if (this.over) return this.failure ? Promise.reject(this.failure) : ALREADY_DONE;
    return new Promise((resolve, reject) => {
      this.settle = (error) => (error ? reject(error) : resolve());
    });
  }

  conclude(error: RpcError | undefined): WireStatus | undefined {
    // grpc-js says `cancelled` after every call, however it ended.
    if (ended.push(this) === 1) clock.setImmediate(announceEnds);
    const answered = this.over && error === this.failure;
    // On node:http2 an upload that is answered or cancelled ends first, and handlers count on that to leave their loops.
    const ends = answered ? this.reading !== "done" : error?.code === Status.CANCELLED && this.reading === "waiting";
    if (ends && this.requests) clock.queueMicrotask(() => this.tell("onReceiveHalfClose"));
    if (answered) return this.status;
    this.close(error);
    const message = error && this.reworded(error);
    return error && message ? { code: error.code, message } : undefined;
  }

  /** For news that comes from the connection, a timer or another call, none of which has this call's async context. */
  tell(event: "onCancel" | "onReceiveHalfClose"): void {
    this.incoming.scope.runInAsyncScope(() => this.guard(() => this.listener?.[event]()));
  }

  start(listener: CallListener): void {
    if (this.over) return;
    this.listener = listener;
    listener.onReceiveMetadata(requestMetadata(this.Metadata, this.incoming));
  }

  startRead(): void {
    if (this.over) return;
    if (this.reading === "taken") this.halfClose();
    else if (this.reading !== "idle") return;
    else if (this.incoming.requestStream) this.readNext();
    else this.readOnly();
  }

  sendMetadata(metadata: GrpcMetadata): void {
    if (this.over) return;
    if (metadata) for (const [key, value] of fromGrpcMetadata(metadata)) this.incoming.header.append(key, value);
    this.incoming.sendHeader();
  }

  sendMessage(message: unknown, callback: () => void): void {
    if (this.over) return;
    let paused: Promise<void> | undefined;
    try {
      if (this.incoming.responseStream) paused = this.incoming.send(message ?? NO_MESSAGE);
      else this.incoming.respond(message ?? NO_MESSAGE);
    } catch (error) {
      const details = faultText("Error serializing response", `Error serializing response: ${messageOf(error)}`);
      const known = asRpcError(error);
      if (!known) this.incoming.logger.error({ err: error }, "a response could not be serialized");
      this.sendStatus(known ? { code: known.code, details: messageOf(known) } : { code: Status.INTERNAL, details });
      return;
    }
    if (paused) void paused.then(() => this.over || this.guard(callback));
    else callback();
  }

  sendStatus(status: GrpcStatus): void {
    if (this.over) return;
    try {
      this.takeStatus(status);
    } catch (fault) {
      this.refuse(fault);
    }
  }

  private takeStatus(status: GrpcStatus): void {
    let { metadata } = status;
    if (this.recordsMetrics) {
      metadata = metadata?.clone() ?? new this.Metadata();
      metadata.set(GRPC_METRICS_HEADER, this.getMetricsRecorder().serialize());
    }
    this.status = wireStatusOf(metadata === status.metadata ? status : { ...status, metadata });
    const { code, message } = this.status;
    this.close(code === Status.OK ? undefined : new RpcError(isFailureCode(code) ? code : Status.UNKNOWN, message));
  }

  getPeer(): string {
    const { remoteAddress, remotePort } = this.socket;
    return remoteAddress ? `${remoteAddress}:${remotePort}` : "unknown";
  }

  getDeadline(): number {
    return this.incoming.deadline?.getTime() ?? Infinity;
  }

  getHost(): string {
    const { head } = this.incoming;
    return head?.authority || (head?.fields.find(({ name }) => name === "host")?.value ?? "");
  }

  getAuthContext(): ReturnType<InterceptedCall["getAuthContext"]> {
    const socket = this.socket;
    if (!(socket instanceof TLSSocket && socket.authorized)) return {};
    const certificate = socket.getPeerCertificate();
    return { transportSecurityType: "ssl", sslPeerCertificate: certificate?.raw ? certificate : undefined };
  }

  getConnectionInfo(): ReturnType<InterceptedCall["getConnectionInfo"]> {
    const { localAddress, localPort, remoteAddress, remotePort } = this.socket;
    return { localAddress, localPort, remoteAddress, remotePort };
  }

  getMetricsRecorder(): PerRequestMetricRecorder {
    this.recorder ??= new PerRequestMetricRecorder();
    return this.recorder;
  }

  private get socket(): Partial<Connection["socket"]> {
    return (this.incoming.connection as Partial<Connection>).socket ?? {};
  }

  private close(error: RpcError | undefined): void {
    if (this.over) return;
    this.over = true;
    this.failure = error;
    this.settle?.(error);
  }

  private readOnly(): void {
    let request: unknown;
    this.reading = "waiting";
    try {
      request = this.incoming.takeOne();
    } catch (error) {
      this.refuse(error);
      return;
    }
    if (request !== undefined) this.deliver(request, "taken");
    else
      this.incoming.receiveOne().then(
        (late) => this.deliver(late, "taken"),
        (error) => this.refuse(error),
      );
  }

  private readNext(): void {
    this.reading = "waiting";
    if (!this.requests) {
      this.requests = this.incoming.receiveAll();
      // On node:http2 a handler's promises settle before its first message. Nest 10 and 11 reorder messages otherwise.
      clock.setImmediate(() => this.readNext());
      return;
    }
    this.requests.next().then(
      ({ done, value }) => (done ? this.halfClose() : this.deliver(value, "idle")),
      (error) => this.refuse(error),
    );
  }

  private deliver(message: unknown, then: "idle" | "taken"): void {
    if (this.over) return;
    this.reading = then;
    this.guard(() => this.listener?.onReceiveMessage(message));
  }

  private halfClose(): void {
    if (this.over) return;
    this.reading = "done";
    this.guard(() => this.listener?.onReceiveHalfClose());
  }

  /** Runs interceptors' and handlers' listeners. Their fault ends the call, or is only logged if that is over. */
  private guard(run: () => void): void {
    try {
      run();
    } catch (fault) {
      if (this.over) this.incoming.reportFault(fault);
      else this.refuse(fault);
    }
  }

  private refuse(error: unknown): void {
    const { incoming } = this;
    incoming.abort(asRpcError(error) ?? incoming.host.conceal(error, incoming));
  }

  /** Callers match on grpc-js's words for the failures that it reports by itself. */
  private reworded(error: RpcError): string | undefined {
    switch (reasonOf(error)) {
      case "deadline":
        return "Deadline exceeded";
      case "too-large":
        return `Received message larger than max (${this.incoming.maxMessageBytes})`;
      case "undecodable":
        return faultText("Error deserializing request", `Error deserializing request: ${messageOf(error.cause)}`);
      default:
        return undefined;
    }
  }
}
