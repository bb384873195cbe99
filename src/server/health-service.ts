import {
  type HealthDefinition,
  HealthCheckResponse_ServingStatus as ServingStatus,
} from "../../gen/grpc/health/v1/health.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import type { HealthBoard } from "./health.js";
import type { Implementation } from "./implementation.js";

export function healthService(board: HealthBoard): Implementation<HealthDefinition> {
  const statusOf = (service: string): ServingStatus => {
    const serving = board.isServing(service);
    if (serving === undefined) return ServingStatus.SERVICE_UNKNOWN;
    return serving ? ServingStatus.SERVING : ServingStatus.NOT_SERVING;
  };

  return {
    check({ service }) {
      const status = statusOf(service);
      if (status === ServingStatus.SERVICE_UNKNOWN) throw new RpcError(Status.NOT_FOUND, `unknown service ${service}`);
      return { status };
    },

    list() {
      return { statuses: Object.fromEntries(board.names.map((name) => [name, { status: statusOf(name) }])) };
    },

    async *watch({ service }, call) {
      let sent: ServingStatus | undefined;
      for (;;) {
        const status = statusOf(service);
        if (status === sent) {
          // Only now, so that a watch begun during a drain still hears NOT_SERVING.
          call.endOnDrain();
          await board.changed.wait(call.signal);
        } else {
          sent = status;
          yield { status };
        }
      }
    },
  };
}
