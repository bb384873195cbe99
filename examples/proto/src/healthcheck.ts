// The container's health check: exits 0 only if the service beside it is ready, with or without TLS.
import http from "node:http";
import https from "node:https";

const port = process.env.HELLO_WORLD_HTTP_LISTEN?.split(":").at(-1);
// The certificate is for the service's public name, and nothing secret is sent.
const probe = { host: "127.0.0.1", port, path: "/readyz", rejectUnauthorized: false };
const report = ({ statusCode }: http.IncomingMessage) => process.exit(statusCode === 200 ? 0 : 1);

https.get(probe, report).on("error", () => http.get(probe, report));
