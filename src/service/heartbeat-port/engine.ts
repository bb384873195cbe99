import { isUtf8 } from "node:buffer";
import { STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { BeatRequest } from "../../../gen/heartbeat/v1/heartbeat.js";
import { encode } from "../../contract/codec/codec.js";
import { cancelled } from "../../core/call-errors.js";
import type { Metadata } from "../../core/metadata.js";
import { Status } from "../../core/status.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Engine, EngineConnection } from "../../server/engines/engine.js";
import type { Dispatcher, Exchange, ExchangeListener, Peer } from "../../server/exchange.js";
import { toMetadata } from "../../wire/headers.js";
import { toHttp } from "../../wire/http-status.js";
import { startReading } from "../../wire/reads.js";
import { type BeatHead, fieldsOf, findEnd, parseHead, type Refusal } from "./request.js";

// With this much waiting in either direction, no more is read.
const HIGH_WATER_BYTES = 64 * 1024;

/** Turns `PUT /` with a `Device-Id` into a call of Beat, so that authentication, limits and metrics apply as to any. */
export function createHeartbeatEngine(dispatcher: Dispatcher): Engine {
  return {
    protocols: ["http/1.1", "http/1.0"],
    accept: (socket, peer) => new BeatConnection(socket, peer, dispatcher),
  };
}

let dateLine = "";
let dateLineUntil = 0;

function currentDateLine(): string {
  const now = Date.now();
  if (now >= dateLineUntil) {
    dateLine = `Date: ${new Date(now).toUTCString()}\r\n`;
    dateLineUntil = now - (now % 1000) + 1000;
  }
  return dateLine;
}

const unsent: BeatConnection[] = [];

/** Answers go out together, after all of a turn's reads: running one kind of work at a time keeps it in the caches. */
function sendSoon(connection: BeatConnection): void {
  if (unsent.push(connection) > 1) return;
  setImmediate(() => {
    for (const each of unsent.splice(0)) each.send();
  });
}

/** One connection, and the exchange of the one request that it runs at a time. */
class BeatConnection implements EngineConnection, Exchange {
  readonly path = "/heartbeat.v1.HeartbeatService/Beat";
  readonly expiresAt = Infinity;
  readonly peer: Peer;
  /** Running a request is what counts as that. */
  readonly greeted = false;
  readonly #socket: Socket;
  readonly #dispatcher: Dispatcher;
  /** From the start of the current request. */
  #input = "";
  #output = "";
  #head: BeatHead | undefined;
  #headText = "";
  #listener: ExchangeListener | undefined;
  #message: Uint8Array | "end" = "end";
  #running = false;
  /** No request is begun after the current one. */
  #closing = false;
  /** The last answer is made. */
  #last = false;
  #peerEnded = false;

  constructor(socket: Socket, peer: Peer, dispatcher: Dispatcher) {
    this.peer = peer;
    this.#socket = socket;
    this.#dispatcher = dispatcher;
    // A device may end its side and then wait for the answer.
    socket.allowHalfOpen = true;
    socket.on("end", () => {
      this.#peerEnded = true;
      this.#advance();
    });
    socket.on("close", () => this.#running && this.#listener?.abort(cancelled()));
    startReading(socket, (length, bytes) => {
      if (socket.writableEnded) return;
      this.#input += bytes.toString("latin1", 0, length);
      this.#advance();
    });
  }

  get metadataBytes(): number {
    return this.#headText.length;
  }

  drain(): void {
    this.#closing = true;
    if (this.#input === "" && !this.#running) this.#end();
  }

  listen(listener: ExchangeListener): void {
    this.#listener = listener;
  }

  metadata(): Metadata {
    return toMetadata(fieldsOf(this.#headText));
  }

  read(): Uint8Array | "end" {
    const message = this.#message;
    this.#message = "end";
    return message;
  }

  sendHeader(): void {}

  write(): boolean {
    return true;
  }

  finish(outcome: WireStatus): void {
    const { keepAlive, legacy } = this.#head as BeatHead;
    const last = !keepAlive || this.#closing;
    this.#head = undefined;
    this.#listener = undefined;
    this.#running = false;
    const connection = last ? "Connection: close\r\n" : legacy ? "Connection: keep-alive\r\n" : "";
    if (outcome.code === Status.OK) this.#output += `HTTP/1.1 204 No Content\r\n${currentDateLine()}${connection}\r\n`;
    else this.#output += failure({ ...toHttp(outcome), reason: outcome.message }, connection);
    this.#last = last;
    if (last) sendSoon(this);
    // Not from inside dispatch, which may have refused this request at once, and would then be entered for every one.
    else if (this.#input !== "" || this.#peerEnded) queueMicrotask(() => this.#advance());
    else sendSoon(this);
  }

  send(): void {
    if (this.#last) this.#end();
    else this.#flush();
  }

  #advance(): void {
    const socket = this.#socket;
    if (!socket.writable || this.#last) return;
    if (this.#output.length > HIGH_WATER_BYTES) this.#flush();
    if (socket.writableNeedDrain && socket.listenerCount("drain") === 0) socket.once("drain", () => this.#advance());
    if (this.#running || socket.writableNeedDrain) {
      if (this.#input.length > HIGH_WATER_BYTES) socket.pause();
      return;
    }
    const end = this.#findRequest();
    if (typeof end === "number") {
      this.#run(end);
    } else if (end) {
      this.#refuse(end);
    } else if (this.#peerEnded) {
      this.#end();
    } else {
      this.#flush();
    }
  }

  #findRequest(): number | Refusal | undefined {
    if (!this.#head) {
      if (this.#input.charCodeAt(0) <= 13) this.#input = this.#input.replace(/^[\r\n]+/, "");
      const head = parseHead(this.#input);
      if (!head || "status" in head) return head;
      this.#head = head;
      if (head.expectsContinue) this.#output += "HTTP/1.1 100 Continue\r\n\r\n";
    }
    return findEnd(this.#input, this.#head);
  }

  #run(end: number): void {
    const head = this.#head as BeatHead;
    let { deviceId } = head;
    if (/[\x80-\xff]/.test(deviceId)) {
      const bytes = Buffer.from(deviceId, "latin1");
      deviceId = isUtf8(bytes) ? bytes.toString() : deviceId;
    }
    this.#headText = this.#input.slice(0, head.size);
    this.#input = this.#input.slice(end);
    this.#message = encode(BeatRequest, { deviceId });
    this.#running = true;
    this.#dispatcher.dispatch(this);
  }

  #refuse(refusal: Refusal): void {
    this.#output += failure(
      { ...refusal, headers: refusal.status === 405 ? { allow: "PUT" } : {} },
      "Connection: close\r\n",
    );
    this.#flush();
    // What is still on its way is read and dropped: closing on it would reset the connection, and lose this answer.
    this.#socket.end();
  }

  #flush(): void {
    if (this.#output !== "" && this.#socket.writable) this.#socket.write(this.#output);
    this.#output = "";
    if (this.#input.length <= HIGH_WATER_BYTES && this.#socket.isPaused()) this.#socket.resume();
  }

  #end(): void {
    const socket = this.#socket;
    this.#flush();
    if (this.#input === "" && socket.writableLength === 0) socket.destroy();
    else socket.resume().end();
  }
}

function failure(
  { status, headers, reason }: Refusal & { headers: Record<string, string> },
  connection: string,
): string {
  const fields = {
    ...headers,
    "content-type": "text/plain; charset=utf-8",
    "content-length": Buffer.byteLength(reason) + 1,
  };
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  return `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? "Failed"}\r\n${currentDateLine()}${connection}${lines.join("")}\r\n${reason}\n`;
}
