// The container's health check: exits 0 only if the server beside it is ready.
const { WIREBEAT_HTTP_LISTEN = "127.0.0.1:9464", WIREBEAT_TLS_CERT } = process.env;
const { get } = await import(WIREBEAT_TLS_CERT ? "node:https" : "node:http");
const port = WIREBEAT_HTTP_LISTEN.split(":").at(-1);

// The certificate is for the server's public name, and nothing secret is sent.
get({ host: "127.0.0.1", port, path: "/readyz", rejectUnauthorized: false }, ({ statusCode }) => {
  process.exit(statusCode === 200 ? 0 : 1);
}).on("error", (error) => {
  console.error(error.message);
  process.exit(1);
});
