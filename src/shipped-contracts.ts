import * as customer from "../gen/customer/v1/customer.js";
import * as echo from "../gen/echo/v1/echo.js";
import * as heartbeat from "../gen/heartbeat/v1/heartbeat.js";
import * as queue from "../gen/queue/v1/queue.js";
import { descriptorSet } from "../gen/service-descriptors.js";
import { withDescriptors } from "./core/definition.js";

export * from "../gen/customer/v1/customer.js";
export * from "../gen/echo/v1/echo.js";
export { HealthCheckResponse_ServingStatus as ServingStatus, HealthDefinition } from "../gen/grpc/health/v1/health.js";
export * from "../gen/heartbeat/v1/heartbeat.js";
export * from "../gen/queue/v1/queue.js";

// The generated definitions, with the descriptors that reflection needs.

export type CustomerServiceDefinition = customer.CustomerServiceDefinition;
export const CustomerServiceDefinition: CustomerServiceDefinition = withDescriptors(
  customer.CustomerServiceDefinition,
  descriptorSet,
);

export type EchoServiceDefinition = echo.EchoServiceDefinition;
export const EchoServiceDefinition: EchoServiceDefinition = withDescriptors(echo.EchoServiceDefinition, descriptorSet);

export type HeartbeatServiceDefinition = heartbeat.HeartbeatServiceDefinition;
export const HeartbeatServiceDefinition: HeartbeatServiceDefinition = withDescriptors(
  heartbeat.HeartbeatServiceDefinition,
  descriptorSet,
);

export type QueueServiceDefinition = queue.QueueServiceDefinition;
export const QueueServiceDefinition: QueueServiceDefinition = withDescriptors(
  queue.QueueServiceDefinition,
  descriptorSet,
);
