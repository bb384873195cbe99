import { badRequest, type ServiceSetup } from "wirebeat";
import { HelloWorldService } from "./contract.js";

// Each setting is a flag and a variable: --greeting and HELLO_WORLD_GREETING.
const settings = {
  greeting: { default: "Hello", help: "the word to greet with" },
} as const;

export const service: ServiceSetup<typeof settings> = {
  name: "hello-world",
  settings,
  start(server, { greeting }) {
    server.add(HelloWorldService, {
      async greet({ name }) {
        if (name.length > 100) throw badRequest([{ field: "name", description: "must be at most 100 characters" }]);
        return { text: `${greeting}, ${name || "stranger"}` };
      },
    });
  },
};
