// Run it with `deno serve --allow-env --allow-read --allow-sys --host 127.0.0.1 --port 3000 examples/hosts/deno.ts`.
import { fetchHandler } from "wirebeat";
import { server } from "./greeter.ts";

const handle = fetchHandler(server, { prefix: "/api" });

export default {
  fetch: (request: Request, info: unknown) =>
    new URL(request.url).pathname === "/" ? new Response("home") : handle(request, info),
};
