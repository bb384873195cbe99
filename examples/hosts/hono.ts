// Run it with `npx jiti examples/hosts/hono.ts`.
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { fetchHandler } from "wirebeat";
import { server } from "./greeter.ts";

const app = new Hono();
app.get("/", (context) => context.text("home"));
app.mount("/api", fetchHandler(server));

const options = { fetch: app.fetch, port: Number(process.env.PORT ?? 3000), hostname: "127.0.0.1" };
const http = serve(options, (address) => console.log("listening on", address));
process.once("SIGTERM", () => server.close().then(() => http.close()));
