// A service whose contract is .proto files. From this folder:
//
//   npx buf generate && npx buf build --as-file-descriptor-set -o gen/descriptors.binpb
//   npx jiti main.ts
import { readFileSync } from "node:fs";
import { connect, createClient, createServer, withDescriptors } from "wirebeat";
import { UserServiceDefinition } from "./gen/user/v1/user.js";

// Only reflection needs the descriptors.
const descriptors = readFileSync(new URL("gen/descriptors.binpb", import.meta.url));

const server = createServer().add(withDescriptors(UserServiceDefinition, descriptors), {
  getUser: ({ id }) => ({ id, name: "Ada", address: { street: "12 St James's Square", city: "London" } }),
});
const address = await server.listen(process.argv[2] ?? "127.0.0.1:50053");
process.once("SIGTERM", () => server.close());

const channel = connect(address);
const user = await createClient(UserServiceDefinition, channel).getUser({ id: 9007199254740993n });
console.log(`user ${user.id} is ${user.name} of ${user.address?.city}; listening on ${address}`);
await channel.close();
