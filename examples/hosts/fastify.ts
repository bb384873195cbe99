// Run it with `npx jiti examples/hosts/fastify.ts`.
import Fastify from "fastify";
import { nodeHandler } from "wirebeat";
import { server } from "./greeter.ts";

const app = Fastify();
// As this hook it comes before Fastify's parsers, which refuse the content types of Connect and gRPC-Web.
app.addHook("onRequest", nodeHandler(server, { prefix: "/api" }));
app.addHook("preClose", () => server.close());
app.get("/", async () => "home");

console.log("listening on", await app.listen({ port: Number(process.env.PORT ?? 3000), host: "127.0.0.1" }));
process.once("SIGTERM", () => app.close());
