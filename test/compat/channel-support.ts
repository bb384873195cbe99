import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { closedLater, later } from "../support/cleanup.js";

const same = (bytes: Buffer) => bytes;
const method = (name: string, requestStream: boolean, responseStream: boolean) => ({
  path: `/test.Bytes/${name}`,
  requestStream,
  responseStream,
  requestSerialize: (message: string | Buffer) => Buffer.from(message),
  requestDeserialize: same,
  responseSerialize: (message: string | Buffer) => Buffer.from(message),
  responseDeserialize: same,
});
const BYTES = {
  unary: method("Unary", false, false),
  up: method("Up", true, false),
  down: method("Down", false, true),
  both: method("Both", true, true),
};
export const BytesClient: any = grpc.makeGenericClientConstructor(BYTES, "Bytes");

type Handlers = Record<string, (call: any, done: any) => unknown>;

interface Serving {
  credentials?: grpc.ServerCredentials;
  at?: string;
  service?: grpc.ServiceDefinition;
}

/** A real grpc-js server. Unless told otherwise, its unary method echoes. */
export async function serve(
  handlers: Handlers = {},
  { credentials, at = "127.0.0.1:0", service = BYTES }: Serving = {},
) {
  const server = new grpc.Server();
  server.addService(service, { unary: (call: any, done: any) => done(null, call.request), ...handlers });
  const port = await promisify(server.bindAsync).call(
    server,
    at,
    credentials ?? grpc.ServerCredentials.createInsecure(),
  );
  later(() => server.forceShutdown());
  return { server, port, address: `127.0.0.1:${port}` };
}

export function clientsOn(Channel: new (...args: ConstructorParameters<typeof grpc.Channel>) => grpc.ChannelInterface) {
  return (target: string, options: grpc.ClientOptions = {}, credentials = grpc.credentials.createInsecure()) =>
    closedLater(
      new BytesClient(target, credentials, {
        "grpc.use_local_subchannel_pool": 1,
        "grpc.service_config_disable_resolution": 1,
        channelFactoryOverride: (...args) => new Channel(...args),
        ...options,
      } satisfies grpc.ClientOptions),
    );
}

/** How a unary call ended. */
export function ask(
  client: any,
  request: string | Buffer = "hi",
  options: grpc.CallOptions = {},
  metadata = new grpc.Metadata(),
) {
  return new Promise<grpc.StatusObject & { reply?: string; header?: grpc.Metadata; call: any }>((resolve) => {
    const seen: any = {};
    const call = client.unary(request, metadata, options, (_: unknown, reply?: Buffer) => {
      seen.reply = reply?.toString();
    });
    call.on("metadata", (header: grpc.Metadata) => Object.assign(seen, { header }));
    call.on("status", (status: grpc.StatusObject) => resolve({ ...seen, ...status, call }));
  });
}

export function metadataOf(entries: Record<string, string | Buffer>, options?: grpc.MetadataOptions) {
  const metadata = new grpc.Metadata(options);
  for (const [key, value] of Object.entries(entries)) metadata.add(key, value);
  return metadata;
}
