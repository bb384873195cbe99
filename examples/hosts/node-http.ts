// Run it with `npx jiti examples/hosts/node-http.ts`.
import { createServer } from "node:http";
import { nodeHandler } from "wirebeat";
import { server } from "./greeter.ts";

const handle = nodeHandler(server, { prefix: "/api" });
const app = createServer((request, response) => handle(request, response, () => response.end("home")));

app.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => console.log("listening on", app.address()));
process.once("SIGTERM", () => server.close().then(() => app.close()));
