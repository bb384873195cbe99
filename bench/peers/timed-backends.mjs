// Five servers that only wait. A request says how the first of them is to behave, and the others answer in 5 ms.
import { setTimeout as sleep } from "node:timers/promises";
import { createServer, RpcError, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";

const ODD_ONE = {
  sound: () => sleep(5),
  slow: () => sleep(200),
  failing: () => Promise.reject(new RpcError(Status.RESOURCE_EXHAUSTED, "full")),
  hung: (signal) => sleep(600_000, undefined, { signal }),
};

const addresses = [];
for (let index = 0; index < 5; index++) {
  const server = createServer().add(EchoServiceDefinition, {
    async echo({ message }, call) {
      await ODD_ONE[index === 0 ? message : "sound"](message === "hung" ? call.signal : undefined);
      return { serverId: String(index) };
    },
  });
  addresses.push(await server.listen("127.0.0.1:0"));
}
console.log(addresses.join(" "));
