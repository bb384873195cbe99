// `wirebeat/grpc-js`: all of grpc-js, with our Server, Channel and clients in the place of its own.
// The package takes any grpc-js 1.x, so that a package manager gives it the app's copy and installs no second one.
import { checkAppCopy } from "./app-copy.js";

checkAppCopy();

export type * from "@grpc/grpc-js";
// By name, since a CommonJS build cannot show importers what a star holds.
export {
  addAdminServicesToServer,
  CallCredentials,
  ChannelCredentials,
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
  logVerbosity,
  Metadata,
  propagate,
  RequesterBuilder,
  ServerCredentials,
  StatusBuilder,
  setLogger,
  setLogVerbosity,
  status,
  waitForClientReady,
} from "@grpc/grpc-js";
export { Channel } from "./channel.js";
export {
  Client,
  loadPackageDefinition,
  makeClientConstructor,
  makeClientConstructor as makeGenericClientConstructor,
} from "./client.js";
// The module itself, so that a default import has the types as well as the values.
export * as default from "./index.js";
export {
  ResponderBuilder,
  ServerInterceptingCall,
  ServerListenerBuilder,
  ServerMetricRecorder,
} from "./newer-exports.js";
export { Server } from "./server.js";
