export { BadRequest, ErrorInfo } from "../gen/google/rpc/error_details.js";
export {
  type CallOptions,
  type CallPolicy,
  type Channel,
  type ChannelOptions,
  type Client,
  connect,
  createChannels,
  createClient,
  type NamedChannels,
  resumeWatch,
} from "./client/index.js";
export { type Enumeration, enumeration } from "./contract/enumeration.js";
export { field } from "./contract/field.js";
export type { ValueOf } from "./contract/field-type.js";
export { type LoadedService, loadProto, type Protos } from "./contract/load/load-proto.js";
export { type Message, message } from "./contract/message.js";
export type { HttpRule } from "./contract/rest/http-rule.js";
export { type Rpc, rpc } from "./contract/rpc.js";
export { type DefinedService, defineService } from "./contract/service.js";
export { Empty, HttpBody } from "./contract/well-known.js";
export type { Call, ClientCall, Identity, Interceptor, ServerCall } from "./core/call.js";
export { type ContextKey, contextKey } from "./core/context-key.js";
export {
  type MessageInit,
  type MessageOf,
  type MethodInfo,
  type ServiceDefinition,
  withDescriptors,
} from "./core/definition.js";
export { badRequest, type FieldViolation } from "./core/field-errors.js";
export type { Compressor, Serializer } from "./core/formats.js";
export type { Logger } from "./core/logger.js";
export { Metadata, type MetadataInit } from "./core/metadata.js";
export { RpcError } from "./core/rpc-error.js";
export { Status } from "./core/status.js";
export { type AuditRecord, audit } from "./interceptors/audit.js";
export { type AuthOptions, auth, type IdentityProvider } from "./interceptors/auth.js";
export { clientCertificate } from "./interceptors/client-certificate.js";
export { type JwtOptions, jwt } from "./interceptors/jwt.js";
export { sendDirect } from "./queue-client/direct.js";
export { openQueue, type Queue } from "./queue-client/queue.js";
export { runService } from "./run/run-service.js";
export type { ServiceSetup } from "./run/setup.js";
export { fetchHandler } from "./server/hosts/fetch-handler.js";
export type { HandlerOptions } from "./server/hosts/guest.js";
export { nodeHandler } from "./server/hosts/node-handler.js";
export type { HttpOptions, ListenOptions } from "./server/http/options.js";
export { serveHttp } from "./server/http/serve.js";
export type { Implementation } from "./server/implementation.js";
export type { ServerOptions } from "./server/options.js";
export type { ServiceOptions } from "./server/routes.js";
export { createServer, type Server } from "./server/server.js";
export type { StatusPanel } from "./server/status/status.js";
export { runWorkers } from "./server/workers/run-workers.js";
