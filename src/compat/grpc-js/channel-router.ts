import type { CallCredentials } from "@grpc/grpc-js";
import type { Attempt, Router } from "../../client/attempt.js";
import type { StreamRequest } from "../../client/connection.js";
import { Metadata } from "../../core/metadata.js";
import { Status } from "../../core/status.js";
import { fromGrpcMetadata } from "../../wire/grpc-js-metadata.js";
import type { ChannelBackends } from "./channel-backends.js";
import { Connectivity } from "./channel-state.js";
import { CLOSED, credentialsFailure } from "./channel-status.js";
import { splitHostPort } from "./host-port.js";

/** An attempt that never began is routed again with the request that it had. */
type SignedRequest = StreamRequest & { readonly unsigned?: StreamRequest };

/** Gives attempts to a channel's balancer, until the channel is closed. */
export class ChannelRouter implements Router {
  closed = false;
  readonly connectivity: Connectivity = new Connectivity();
  readonly #backends: ChannelBackends;
  /** With one count for all, two channels that call in turn would each keep to one of two backends. */
  #turn = Math.floor(Math.random() * 1000);

  constructor(backends: ChannelBackends) {
    this.#backends = backends;
  }

  connect(): void {
    this.#backends.balancer.connect();
    this.#backends.use(this.connectivity);
  }

  route(attempt: Attempt): void {
    if (this.closed) attempt.turnDown(CLOSED);
    else {
      attempt.turn = this.#turn++;
      this.#backends.balancer.route(attempt);
      this.#backends.use(this.connectivity);
    }
  }

  close(): void {
    this.closed = true;
    this.#backends.release(this.connectivity);
  }

  /** A router that first adds call credentials to each attempt. */
  signing(credentials: CallCredentials, authority: string): Router {
    return {
      route: (attempt) =>
        void this.#sign(attempt, credentials, authority).catch((error) => attempt.turnDown(credentialsFailure(error))),
    };
  }

  async #sign(attempt: Attempt, credentials: CallCredentials, authority: string): Promise<void> {
    const { balancer } = this.#backends;
    // A token is asked for only once there is a connection, so that it does not expire during the wait for one.
    while (!this.closed && !attempt.cancelled && balancer.state !== "ready") {
      this.connect();
      if (balancer.state === "failing" && !attempt.waitForReady) return attempt.turnDown(balancer.unavailable);
      await balancer.changes.wait(attempt.waitWithSignal());
    }
    if (attempt.cancelled) return;
    if (this.closed) return attempt.turnDown(CLOSED);
    const unsigned = (attempt.request as SignedRequest).unsigned ?? attempt.request;
    const host = splitHostPort(authority)?.host ?? "localhost";
    const added = await credentials.generateMetadata({
      method_name: unsigned.path,
      service_url: `https://${host}/${unsigned.path.split("/")[1] ?? ""}`,
    });
    if (attempt.cancelled) return;
    const metadata = new Metadata([...(unsigned.metadata ?? []), ...fromGrpcMetadata(added)]);
    if (metadata.getAll("authorization").length > 1)
      return attempt.turnDown({
        code: Status.INTERNAL,
        message: '"authorization" metadata cannot have multiple values',
      });
    const signed: SignedRequest = { ...unsigned, metadata, unsigned };
    attempt.request = signed;
    this.route(attempt);
  }
}
