import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { closedLater, later } from "../support/cleanup.js";
import { tempDir } from "../support/toolkit.js";

export const INSECURE = grpc.ServerCredentials.createInsecure();

export function notesProto() {
  const path = join(tempDir(), "notes.proto");
  writeFileSync(
    path,
    `syntax = "proto3";
    package notes;
    message Note { string text = 1; }
    service Notes {
      rpc Get(Note) returns (Note);
      rpc List(Note) returns (stream Note);
      rpc Put(stream Note) returns (Note);
      rpc Chat(stream Note) returns (stream Note);
    }`,
  );
  return path;
}

export const notesPackage = () => loadSync(notesProto(), { defaults: true });

export const bind = (server, address = "127.0.0.1:0", credentials = INSECURE): Promise<number> =>
  promisify(server.bindAsync).call(server, address, credentials);

export function stoppedLater<Server extends grpc.Server>(server: Server) {
  later(() => server.forceShutdown());
  return server;
}

export function clientOf(service, address: string, options = {}, credentials = grpc.credentials.createInsecure()): any {
  const Client = grpc.makeGenericClientConstructor(service, "Notes");
  return closedLater(new Client(address, credentials, { "grpc.use_local_subchannel_pool": 1, ...options }));
}

export async function serveNotes(server: grpc.Server, handlers, clientOptions = {}) {
  const service = notesPackage()["notes.Notes"] as grpc.ServiceDefinition;
  stoppedLater(server).addService(service, handlers);
  const address = `127.0.0.1:${await bind(server)}`;
  return { server, service, address, client: clientOf(service, address, clientOptions) };
}

export function metadataOf(entries: Record<string, string | Buffer>) {
  const metadata = new grpc.Metadata();
  for (const [key, value] of Object.entries(entries)) metadata.add(key, value);
  return metadata;
}

/** All that a caller sees of a call of any kind. `start` passes the callback on if the method takes one. */
export function outcome(start: (done) => any): Promise<any> {
  return new Promise((resolve) => {
    const texts = [];
    let header: grpc.Metadata;
    const call = start((_error, note) => note && texts.push(note.text));
    const ended = call.readable ? new Promise((end) => call.on("end", end).on("error", end)) : undefined;
    call.on("data", (note) => texts.push(note.text)).on("metadata", (metadata) => (header = metadata));
    call.on("status", async (status) => {
      await ended;
      resolve({ ...status, texts, header });
    });
  });
}

export const get = (client, text = "", ...rest) => outcome((done) => client.Get({ text }, ...rest, done));

export function sending(call, ...texts: string[]) {
  for (const text of texts) call.write({ text });
  return call.end();
}

export const echo = (call, done) => done(null, call.request);
