import { expect, test } from "vitest";
import { createClient, defineService, Empty, field, message, RpcError, rpc, Status } from "wirebeat";
import { CustomerServiceDefinition, QueueServiceDefinition } from "wirebeat/contracts";
import { channelTo, failure, newServer } from "../support/toolkit.js";

const Request = message("Request", { requestId: field.string(1) });
const Leave = defineService("hr.v1.LeaveService", {
  approve: rpc.unary(Request, Empty),
  file: rpc.unary(Request, Empty, { deduplicated: true, comment: "Files a request." }),
});
const retry = { initialBackoffMs: 1, maxAttempts: 3 };

test.each([
  ["a field that only has the name", Leave, "approve", {}, 1],
  ["a contract that says so", Leave, "file", {}, 3],
  ["a policy for that method", Leave, "approve", { policies: { "hr.v1.LeaveService/Approve": { retry: {} } } }, 3],
  ["evenIfUnsafe", Leave, "approve", { retry: { ...retry, evenIfUnsafe: true } }, 3],
  ...["createCustomer", "updateCustomer", "deleteCustomer"].map((name) => [
    name,
    CustomerServiceDefinition,
    name,
    {},
    3,
  ]),
  ["Send", QueueServiceDefinition, "send", {}, 3],
])(
  "with %s, a caller's own request id is sent as often as is safe",
  async (_, service: any, method: any, options: any, times: any) => {
    const seen = [];
    const busy = ({ requestId }) => seen.push(requestId) && Promise.reject(new RpcError(Status.UNAVAILABLE, "busy"));
    const address = await newServer()
      .add(service, { [method]: busy })
      .listen("127.0.0.1:0");
    await failure(
      createClient(service, channelTo(address, { retry, ...options }))[method]({ requestId: "leave-42" }) as never,
    );
    expect(seen).toEqual(Array(times).fill("leave-42"));
  },
);
