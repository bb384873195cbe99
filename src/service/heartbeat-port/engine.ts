import type { Engine } from "../../server/engines/engine.js";
import { createHttp1Engine } from "../../server/engines/http1/engine.js";
import type { Http1Stream } from "../../server/engines/http1/stream.js";
import type { Dispatcher } from "../../server/exchange.js";
import type { ServerState } from "../../server/server.js";
import type { Dialect } from "../../wire/http1/head.js";
import { Beat, refuse } from "./beat.js";

/** A request whose head is longer, or has more header lines, gets 431. */
const DEVICES: Dialect = { maxHeadBytes: 16 * 1024, maxFields: 100, forgiving: true };

/** Turns `PUT /` with a `Device-Id` into a call of Beat, so that authentication, limits and metrics apply as to any. */
export function createHeartbeatEngine(dispatcher: Dispatcher, server: Pick<ServerState, "logger" | "limits">): Engine {
  return createHttp1Engine((stream) => serve(stream, dispatcher), server, DEVICES);
}

function serve(stream: Http1Stream, dispatcher: Dispatcher): void {
  let deviceId = "";
  let ids = 0;
  let fromPage = false;
  for (const { name, value } of stream.fields()) {
    if (name === "origin") fromPage = true;
    if (name === "device-id" && ids++ === 0) deviceId = value;
  }
  if (stream.path !== "/") refuse(stream, 404, "beats go to /");
  else if (stream.method !== "PUT") refuse(stream, 405, "a beat is a PUT", [["allow", "PUT"]]);
  else if (fromPage) refuse(stream, 403, "web pages cannot send beats here; use the HTTP port");
  else if (ids > 1) refuse(stream, 400, "send one Device-Id");
  else if (!deviceId) refuse(stream, 400, "the Device-Id header is required");
  else new Beat(stream, deviceId, dispatcher).start();
}
