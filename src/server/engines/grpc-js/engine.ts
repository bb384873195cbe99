import {
  experimental,
  Server,
  ServerCredentials,
  ServerInterceptingCall,
  type ServerInterceptor,
} from "grpc-js-engine";
import { asBuffer } from "../../../core/bytes.js";
import type { Engine, EngineSettings } from "../engine.js";
import { GrpcJsExchange } from "./exchange.js";
import { Link } from "./link.js";

// HTTP/2's preface and an empty SETTINGS frame.
const OPENING_BYTES = 33;

/**
 * The engine on @grpc/grpc-js. It takes each call at grpc-js's interceptor layer, as bytes.
 *
 * docs/toolkit/options.md lists what a user gives up. grpc-js's API also leaves no way to change these:
 * - It takes only gzip and deflate, and does not show a request's content type.
 * - It runs a handler whatever the HTTP method, and for a message that is marked as compressed without an encoding.
 * - It joins the values of a repeated metadata key with commas, and has no limit on the number of binary values.
 * - Its receive window is fixed at 1 MiB. A reader that stands still is ended only for the budget's total.
 * - It cannot refuse a stream, so a call that the budget turns away gets UNAVAILABLE with pushback.
 * - It cannot ping a connection that is draining, so it does not notice a caller that freezes then.
 * - A caller in HTTP/1.1 is not told what the port is.
 */
export function createGrpcJsEngine({ dispatcher, maxStreamsPerConnection }: EngineSettings): Engine {
  const server = new Server({
    "grpc.enable_channelz": 0,
    "grpc.max_concurrent_streams": maxStreamsPerConnection,
  });
  // It stands where grpc-js expects a call to run a handler on. It never starts, so that no stream objects are made.
  const taken = Object.assign(new ServerInterceptingCall(undefined as never), { start() {} });

  return {
    protocols: ["h2"],

    addPath(path) {
      server.register<Buffer, Uint8Array>(path, () => {}, asBuffer, asBuffer, "bidi");
    },

    // An injector for each connection is how grpc-js lets us tell connections apart, and drain one at a time.
    accept(socket, peer) {
      const link = new Link();
      const take: ServerInterceptor = (method, call) => {
        new GrpcJsExchange(method.path, call, peer, link).start(dispatcher);
        return taken;
      };
      const injector = server.createConnectionInjector(
        experimental.createServerCredentialsWithInterceptors(ServerCredentials.createInsecure(), [take]),
      );
      injector.injectConnection(socket.setNoDelay().resume());
      socket.once("close", () => injector.destroy());
      return {
        get greeted() {
          return socket.bytesRead >= OPENING_BYTES;
        },
        get sending() {
          return link.unsentBytes > 0;
        },
        ping: () => link.ping(),
        drain: () => injector.destroy(),
      };
    },

    close() {
      server.forceShutdown();
    },
  };
}
