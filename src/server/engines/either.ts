import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { TOKEN } from "../../wire/http1/head.js";
import type { Peer } from "../exchange.js";
import type { Engine, EngineConnection } from "./engine.js";

const OPENING_BYTES = 64;
// A method and the start of a target. HTTP/2's preface looks so on purpose, with the method PRI.
const HTTP1 = new RegExp(`^[\\r\\n]*(?!PRI )${TOKEN} (?:[/*]|[hH][tT])`);
const UNDECIDED = new RegExp(`^[\\r\\n]*(?:${TOKEN}(?: [hH]?)?)?$`);

interface Choices {
  readonly http2: Engine;
  readonly http1: Engine;
  /** The one that sees off a caller that has said nothing when a drain comes. */
  readonly silent: Engine;
}

/**
 * Gives each connection to HTTP/2 or to HTTP/1.1, by ALPN or else by its first bytes. The chosen engine then has the
 * socket to itself, so the choice costs its calls nothing.
 */
export function createEitherEngine(protocols: readonly string[], choices: Choices): Engine {
  return {
    protocols,
    accept(socket, peer) {
      const agreed = (socket as TLSSocket).alpnProtocol;
      if (!agreed) return new Opening(socket, peer, choices);
      return (agreed === "h2" ? choices.http2 : choices.http1).accept(socket, peer);
    },
  };
}

class Opening implements EngineConnection {
  readonly #socket: Socket;
  readonly #peer: Peer;
  readonly #choices: Choices;
  #first: Buffer | undefined;
  #chosen: EngineConnection | undefined;

  constructor(socket: Socket, peer: Peer, choices: Choices) {
    this.#socket = socket;
    this.#peer = peer;
    this.#choices = choices;
    socket.on("data", this.#onData).resume();
  }

  get greeted(): boolean {
    return this.#chosen?.greeted ?? false;
  }

  get sending(): boolean {
    return this.#chosen?.sending ?? false;
  }

  ping(): boolean {
    return this.#chosen?.ping?.() ?? false;
  }

  drain(): void {
    (this.#chosen ?? this.#choose(this.#choices.silent)).drain();
  }

  readonly #onData = (bytes: Buffer): void => {
    this.#first = Buffer.concat(this.#first ? [this.#first, bytes] : [bytes]);
    const text = this.#first.toString("latin1", 0, OPENING_BYTES);
    if (HTTP1.test(text)) this.#choose(this.#choices.http1);
    else if (text.length === OPENING_BYTES || !UNDECIDED.test(text)) this.#choose(this.#choices.http2);
  };

  #choose(engine: Engine): EngineConnection {
    const socket = this.#socket.pause().off("data", this.#onData);
    if (this.#first && !socket.readableEnded) socket.unshift(this.#first);
    this.#first = undefined;
    this.#chosen = engine.accept(socket, this.#peer);
    return this.#chosen;
  }
}
