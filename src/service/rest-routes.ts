// The shipped services' REST routes. As annotations they would add an import to protos/, which others generate from.

import type { HttpRule } from "../index.js";

type Routes = Readonly<Record<string, { readonly http: HttpRule }>>;

const get = (path: string): { http: HttpRule } => ({ http: { get: path } });
const post = (path: string, body = "*"): { http: HttpRule } => ({ http: { post: path, body } });

export const ECHO_ROUTES: Routes = {
  echo: { http: { post: "/v1/echo", body: "*", additionalBindings: [{ get: "/v1/echo" }] } },
  echoRepeat: get("/v1/echo:repeat"),
  echoCollect: post("/v1/echo:collect"),
};

export const HEARTBEAT_ROUTES: Routes = {
  beat: post("/v1/devices/{device_id}:beat"),
  getDevice: get("/v1/devices/{device_id}"),
  listDevices: get("/v1/devices"),
  watchDevices: get("/v1/devices:watch"),
};

export const CUSTOMER_ROUTES: Routes = {
  createCustomer: post("/v1/customers", "customer"),
  getCustomerById: get("/v1/customers/{customer_id}"),
  updateCustomer: { http: { patch: "/v1/customers/{customer.id}", body: "customer" } },
  deleteCustomer: { http: { delete: "/v1/customers/{customer_id}" } },
  listCustomers: get("/v1/customers"),
  importCustomers: post("/v1/customers:import"),
  exportCustomers: get("/v1/customers:export"),
  watchCustomers: get("/v1/customers:watch"),
};

/** Receiving leases messages, so it is no GET. Deliver is only for peers, which speak gRPC. */
export const QUEUE_ROUTES: Routes = {
  send: post("/v1/queues/{queue}:send"),
  receive: post("/v1/queues/{queue}:receive"),
  subscribe: post("/v1/queues/{queue}:subscribe"),
  ack: post("/v1/queues/{queue}:ack"),
  nack: post("/v1/queues/{queue}:nack"),
  getStats: get("/v1/queues"),
  listDeadLetters: get("/v1/dead-letters"),
  replayDeadLetters: post("/v1/dead-letters:replay"),
  deleteDeadLetters: post("/v1/dead-letters:delete"),
  listAudit: get("/v1/queue-audit"),
};
