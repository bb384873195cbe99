import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Implementation, Server } from "../../index.js";
import type { EchoRequest } from "../../shipped-contracts.js";
import { EchoServiceDefinition } from "../../shipped-contracts.js";
import { FieldChecks } from "../field-checks.js";
import { ECHO_ROUTES } from "../rest-routes.js";

/** A longer delay or interval gets INVALID_ARGUMENT. */
const MAX_WAIT_SECONDS = 3600;

export function addEchoService(server: Server, serverId: string): void {
  const handlers: Implementation<EchoServiceDefinition> = {
    echo({ message, payload, delay }, call) {
      const response = { message, payload, serverId };
      return delay ? sleep(waitMs(delay, "delay"), response, { signal: call.signal }) : response;
    },

    async *echoRepeat({ message, count, interval }, call) {
      const pauseMs = waitMs(interval, "interval");
      for (let index = 0; index < count; index++) {
        if (index > 0 && pauseMs > 0) await sleep(pauseMs, undefined, { signal: call.signal });
        yield { message, index };
      }
    },

    async echoCollect(requests) {
      const hash = createHash("sha256");
      let count = 0n;
      let bytes = 0n;
      for await (const { payload } of requests) {
        hash.update(payload);
        count += 1n;
        bytes += BigInt(payload.length);
      }
      return { count, bytes, sha256: hash.digest("hex") };
    },

    async *echoStream(requests) {
      for await (const { message, payload } of requests) yield { message, payload, serverId };
    },
  };
  server.add(EchoServiceDefinition, handlers, { methods: ECHO_ROUTES });
}

function waitMs(duration: EchoRequest["delay"], field: string): number {
  const checks = new FieldChecks();
  const ms = checks.duration(duration, field, MAX_WAIT_SECONDS);
  checks.done();
  return ms;
}
