import { newId } from "../../core/ids.js";
import { toMillis } from "../../core/time.js";
import { type Channel, createClient, RpcError, type ServerCall } from "../../index.js";
import {
  AuditEvent,
  type DeliverRequest,
  type Message,
  QueueServiceDefinition,
  type SendRequest,
  type SendResponse,
} from "../../shipped-contracts.js";
import { FieldChecks } from "../field-checks.js";
import type { ServiceContext } from "../service.js";
import { Batcher } from "../storage/batcher.js";
import { admitUnlessRepeat } from "../storage/disk-space.js";
import { record } from "./audit.js";
import { checkMessages, checkQueue } from "./checks.js";
import { deliverToFirst } from "./direct.js";
import { Forwarder } from "./forwarder.js";
import { type Arrival, isRepeat, takeIn } from "./intake.js";
import { type Lane, type NewMessage, sizeOf, toMessage } from "./lanes.js";
import type { QueueSettings } from "./settings.js";

/** The ways to one peer. A direct send has its own, which gives up on connecting much sooner. */
export interface PeerLink {
  readonly forward: Channel;
  readonly direct: Channel;
}

export interface NodeIdentity {
  /** For people: the `sender` of its messages. */
  readonly name: string;
  /** For telling repeats: kept in the database, so that it outlasts restarts and is the same on every replica. */
  readonly origin: string;
}

/** Takes messages in from callers and from peers, and has them forwarded. */
export class Senders {
  readonly #context: ServiceContext;
  readonly #self: NodeIdentity;
  readonly #peers: ReadonlyMap<string, PeerLink>;
  readonly #forwarders = new Map<string, Forwarder>();
  readonly #intake: Batcher<Arrival, number | RpcError>;
  readonly #onStored: (queue: string) => void;

  constructor(
    context: ServiceContext,
    settings: QueueSettings,
    self: NodeIdentity,
    peers: ReadonlyMap<string, PeerLink>,
    onStored: (queue: string) => void,
  ) {
    this.#context = context;
    this.#self = self;
    this.#peers = peers;
    this.#onStored = onStored;
    this.#intake = new Batcher(
      (arrivals) => context.database.draft((draft) => takeIn(draft, arrivals(), settings, Date.now())),
      ({ lanes, messages }) => lanes.length * messages.reduce((sum, message) => sum + sizeOf(message, ""), 0),
    );
    for (const [name, { forward }] of peers) {
      this.#forwarders.set(
        name,
        new Forwarder(name, createClient(QueueServiceDefinition, forward), self.origin, settings.expiryMs, context),
      );
    }
  }

  async send(request: SendRequest, call: ServerCall): Promise<SendResponse> {
    this.#check(request);
    const { queue, requestId, resend } = request;
    const peers = [...new Set(request.peers)];
    const stem = requestId || newId();
    const now = Date.now();
    const messages = request.messages.map((given, index) =>
      toNew(given, given.id || `${stem}.${index}`, this.#self.name, now),
    );
    const ids = messages.map(({ id }) => id);
    if (request.direct) return { ids, peer: await this.#sendDirect(peers, queue, messages, call) };
    const stored = await this.#store({
      event: AuditEvent.AUDIT_EVENT_SENT,
      lanes: (peers.length > 0 ? peers : [""]).map((peer) => ({ peer, queue })),
      messages,
      // Without marks they are forwarded again, and each peer drops those that it still knows.
      marks: request.messages.map(({ id }) => (resend ? undefined : markOf(id, requestId))),
      isOwnMark: (index) => request.messages[index]?.id !== "",
    });
    reportRepeats(call, messages.length * Math.max(peers.length, 1) - stored);
    return { ids, peer: "" };
  }

  async deliver({ origin, queue, messages }: DeliverRequest): Promise<{ stored: number }> {
    const checks = new FieldChecks();
    checks.name(origin, "origin", 256);
    checkQueue(queue, checks);
    checkMessages(messages, true, checks);
    checks.done();
    const now = Date.now();
    const stored = await this.#store({
      event: AuditEvent.AUDIT_EVENT_RECEIVED,
      lanes: [{ peer: "", queue }],
      messages: messages.map((each) =>
        toNew(each, each.id, each.sender, each.sentAt ? Math.floor(toMillis(each.sentAt)) : now),
      ),
      marks: messages.map(({ id }) => `from ${origin}\n${id}`),
      isOwnMark: () => true,
      from: messages[0]?.sender,
    });
    return { stored };
  }

  /** Tells whoever empties a lane that it has new messages. */
  wake({ peer, queue }: Lane): void {
    if (peer) this.#forwarders.get(peer)?.wake();
    else this.#onStored(queue);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#forwarders.values()].map((forwarder) => forwarder.close()));
  }

  #check({ peers, queue, messages, direct, resend, requestId }: SendRequest): void {
    const checks = new FieldChecks();
    const unknown = peers.findIndex((peer) => !this.#peers.has(peer));
    if (unknown >= 0) {
      const known = [...this.#peers.keys()].join(", ") || "none";
      checks.require(false, `peers[${unknown}]`, `is not a peer of this node, which has ${known} (--peer)`);
    }
    checks.require(!direct || peers.length > 0, "peers", "is required for a direct send");
    checks.require(!resend || peers.length > 0, "peers", "is required to resend, since only a peer drops what it has");
    checkQueue(queue, checks);
    checkMessages(messages, false, checks);
    if (requestId) checks.name(requestId, "request_id", 100);
    checks.done();
  }

  async #store(arrival: Arrival): Promise<number> {
    const { database } = this.#context;
    const result = await admitUnlessRepeat(
      database.diskSpace,
      diskBytesOf(arrival),
      () => isRepeat(database, arrival),
      () => this.#intake.add(arrival),
    );
    if (result instanceof RpcError) throw result;
    for (const lane of arrival.lanes) this.wake(lane);
    return result;
  }

  async #sendDirect(peers: string[], queue: string, messages: NewMessage[], parent: ServerCall): Promise<string> {
    const request = {
      origin: this.#self.origin,
      queue,
      messages: messages.map((each) => toMessage(each, "")),
    };
    const links = peers.map((peer) => [peer, (this.#peers.get(peer) as PeerLink).direct] as const);
    // The outcome stands whether or not it can be written down.
    const { database } = this.#context;
    const ids = messages.map(({ id }) => id);
    const audit = (event: AuditEvent, peer: string): Promise<void> =>
      database.diskSpace
        .admit(ids.join().length + 200, () =>
          database.write((transaction) => record(transaction, Date.now(), [{ event, peer, queue, ids }])),
        )
        .catch((err) => parent.logger.warn({ err }, "a direct send is missing from the audit"));
    try {
      const { peer, stored } = await deliverToFirst(links, request, parent);
      reportRepeats(parent, messages.length - stored);
      await audit(AuditEvent.AUDIT_EVENT_FORWARDED, peer);
      return peer;
    } catch (error) {
      await audit(AuditEvent.AUDIT_EVENT_FAILED, peers.join(", "));
      throw error;
    }
  }
}

/** A generous guess, which covers each message's index entries, remembered id and audit. */
function diskBytesOf({ lanes, messages }: Arrival): number {
  const queue = lanes[0]?.queue ?? "";
  return (
    lanes.length * messages.reduce((sum, message) => sum + sizeOf(message, queue) + 2 * message.id.length + 100, 0)
  );
}

function markOf(id: string, requestId: string): string | undefined {
  return id ? `id ${id}` : requestId ? `request ${requestId}` : undefined;
}

/** In a trailer, so that the response to a repeated Send is the same as the first. */
function reportRepeats(call: ServerCall, count: number): void {
  if (count > 0) call.trailer.set("repeats", String(count));
}

function toNew({ type, priority, body }: Message, id: string, sender: string, sentAt: number): NewMessage {
  return { id, type, sender, sent_at: sentAt, priority, body };
}
