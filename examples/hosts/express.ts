// Run it with `npx jiti examples/hosts/express.ts`.
import express from "express";
import { nodeHandler } from "wirebeat";
import { server } from "./greeter.ts";

const app = express();
// Ahead of the parser, a body is read only after authentication, and its numbers keep every digit.
app.use("/api", nodeHandler(server));
app.use(express.json());
app.get("/", (_, response) => response.send("home"));

const http = app.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () =>
  console.log("listening on", http.address()),
);
process.once("SIGTERM", () => server.close().then(() => http.close()));
