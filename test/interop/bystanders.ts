import type { ServerOptions } from "wirebeat";
import { TestServiceDefinition } from "../../.tools/gen/grpc/testing/test.js";
import { collect, gate, newServer } from "../support/toolkit.js";
import { testService } from "./test-service.js";

/**
 * Serves TestService on the socket engine, with two methods set aside for calls that must outlast some trouble on their
 * connection. HalfDuplexCall sends a message once EmptyCall has begun, and both end when its caller closes it.
 */
export async function serveWithBystanders(handlers = {}, options: ServerOptions = {}) {
  const [begun, closed] = [gate(), gate()];
  // On a machine that is short of CPU the server would shed calls for that, which is not the trouble under test.
  const limits = { maxBusyMs: Infinity, ...options.limits };
  const server = newServer({ engine: "socket", ...options, limits }).add(TestServiceDefinition, {
    ...testService,
    ...handlers,
    async emptyCall() {
      begun.open();
      await closed.opened;
      return {};
    },
    async *halfDuplexCall(requests) {
      await begun.opened;
      yield {};
      await collect(requests).finally(closed.open);
    },
  });
  return { server, address: await server.listen("127.0.0.1:0") };
}
