import type { Router } from "../http/router.js";
import { respondText } from "../http/stream.js";
import type { Limits } from "../limits.js";
import { createEitherEngine } from "./either.js";
import type { Engine, EngineSettings } from "./engine.js";
import { createHttp1Engine, STRICT } from "./http1/engine.js";
import { createSocketEngine } from "./socket/engine.js";

const ONLY_GRPC = "this port speaks gRPC, over HTTP/2; for HTTP/1.1 too, listen with { http: true } (--one-port)";

/** A port for gRPC alone, which tells a caller in HTTP/1.1 so. */
export function createGrpcPort(http2: Engine, { logger }: EngineSettings, limits: Limits): Engine {
  const http1 = createHttp1Engine(
    (stream) => {
      logger.debug({ peer: stream.peer.address, problem: "this port speaks HTTP/2 only" }, "ended a connection");
      stream.closeAfter();
      respondText(stream, 505, ONLY_GRPC);
    },
    { logger, limits },
    { ...STRICT, forgiving: true },
  );
  return createEitherEngine(http2.protocols, { http2, http1, silent: http2 });
}

/** A port for gRPC and for all that a router serves, in either version of HTTP. */
export function createSharedPort(router: Router, settings: EngineSettings, limits: Limits): Engine {
  const http2 = createSocketEngine(settings, router);
  const http1 = createHttp1Engine(router, { logger: settings.logger, limits });
  return createEitherEngine([...http2.protocols, ...http1.protocols], { http2, http1, silent: http1 });
}
