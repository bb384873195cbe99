// Run it with `bun examples/hosts/bun.ts`.
import { fetchHandler } from "wirebeat";
import { server } from "./greeter.ts";

export default {
  hostname: "127.0.0.1",
  // Bun would otherwise end a stream that is quiet for ten seconds.
  idleTimeout: 0,
  routes: { "/": new Response("home") },
  fetch: fetchHandler(server, { prefix: "/api" }),
};
