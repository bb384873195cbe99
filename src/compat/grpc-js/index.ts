// `wirebeat/grpc-js`: all of grpc-js, with our Server and Channel in the place of its own.

export type * from "@grpc/grpc-js";
// By name, since a CommonJS build cannot show importers what a star holds.
export {
  addAdminServicesToServer,
  CallCredentials,
  ChannelCredentials,
  Client,
  closeClient,
  compressionAlgorithms,
  connectivityState,
  credentials,
  experimental,
  getChannelzHandlers,
  getChannelzServiceDefinition,
  getClientChannel,
  InterceptingCall,
  InterceptorConfigurationError,
  ListenerBuilder,
  load,
  loadObject,
  loadPackageDefinition,
  logVerbosity,
  Metadata,
  makeClientConstructor,
  makeGenericClientConstructor,
  propagate,
  RequesterBuilder,
  ResponderBuilder,
  ServerCredentials,
  ServerInterceptingCall,
  ServerListenerBuilder,
  ServerMetricRecorder,
  StatusBuilder,
  setLogger,
  setLogVerbosity,
  status,
  waitForClientReady,
} from "@grpc/grpc-js";
export { Channel } from "./channel.js";
// The module itself, so that a default import has the types as well as the values.
export * as default from "./index.js";
export { Server } from "./server.js";
