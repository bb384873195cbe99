import { createServer } from "node:http";
import type { Socket } from "node:net";
import type { Peer } from "../exchange.js";
import { NodeStream } from "../http/node-stream.js";
import type { Router } from "../http/router.js";
import type { Engine } from "./engine.js";

interface Link {
  readonly peer: Peer;
  open: number;
  draining: boolean;
}

const MAX_HEADER_BYTES = 64 * 1024;

/** HTTP/1.1 from node:http, on connections that the server's listeners own. */
export function createHttp1Engine(route: Router): Engine {
  const links = new WeakMap<Socket, Link>();
  // The listeners close idle connections, with the server's own limit.
  const server = createServer({ maxHeaderSize: MAX_HEADER_BYTES, keepAliveTimeout: 0 }, (request, response) => {
    const { socket } = request;
    const link = links.get(socket) as Link;
    link.peer.begun++;
    link.open++;
    if (link.draining) response.setHeader("connection", "close");
    response.once("close", () => {
      if (--link.open === 0 && link.draining) socket.destroySoon();
    });
    route(new NodeStream(request, response, link.peer));
  });

  return {
    protocols: ["http/1.1"],
    accept(socket, peer) {
      const link = { peer, open: 0, draining: false };
      links.set(socket, link);
      server.emit("connection", socket);
      socket.setNoDelay().resume();
      return {
        greeted: false,
        drain() {
          link.draining = true;
          if (link.open === 0) socket.destroySoon();
        },
      };
    },
  };
}
