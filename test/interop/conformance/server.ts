// The server under test. The runner starts one for each kind of TLS, and ends it with a signal.
import { readFileSync } from "node:fs";
import { createServer, withDescriptors } from "wirebeat";
import {
  ServerCompatRequest,
  ServerCompatResponse,
} from "../../../.tools/conformance/connectrpc/conformance/v1/server_compat.js";
import { ConformanceServiceDefinition } from "../../../.tools/conformance/connectrpc/conformance/v1/service.js";
import { received, send } from "./pipe.js";
import { conformanceService } from "./service.js";

const { useTls, serverCreds, clientTlsCert, messageReceiveLimit } = (await received(ServerCompatRequest).next()).value;

const descriptors = readFileSync(".tools/conformance/descriptors.binpb");
// The suite has no case that asks for a compressed response, so the server sends one wherever the caller accepts it.
const methods = Object.fromEntries(Object.keys(conformanceService).map((name) => [name, { compression: "deflate" }]));

const server = createServer({
  engine: "socket",
  tls: useTls ? { ...serverCreds, clientCa: clientTlsCert.length > 0 ? clientTlsCert : undefined } : undefined,
  limits: messageReceiveLimit ? { maxMessageBytes: messageReceiveLimit } : {},
}).add(withDescriptors(ConformanceServiceDefinition, descriptors), conformanceService, { methods });

const [host, port] = (await server.listen("127.0.0.1:0", { http: process.argv.includes("--shared") })).split(":");
send(ServerCompatResponse, { host, port: Number(port), pemCert: useTls ? serverCreds.cert : undefined });
