import type { AuthOptions } from "../index.js";

/** The role that each method needs once authentication is on. A method that is not listed is open to nobody. */
const ROLES: Readonly<Record<string, Readonly<Record<string, readonly string[]>>>> = {
  "customer.v1.CustomerService": {
    "customers.read": ["GetCustomerById", "ListCustomers", "ExportCustomers", "WatchCustomers"],
    "customers.write": ["CreateCustomer", "UpdateCustomer", "DeleteCustomer", "ImportCustomers"],
  },
  "heartbeat.v1.HeartbeatService": {
    "devices.read": ["GetDevice", "ListDevices", "WatchDevices"],
    "devices.beat": ["Beat", "BeatStream"],
  },
  "queue.v1.QueueService": {
    "queue.send": ["Send"],
    "queue.receive": ["Receive", "Subscribe", "Ack", "Nack", "GetStats"],
    "queue.peer": ["Deliver"],
    admin: ["ListDeadLetters", "ReplayDeadLetters", "DeleteDeadLetters", "ListAudit"],
  },
};

function buildRules(): AuthOptions["rules"] {
  const rules: Record<string, string[]> = {};
  for (const [service, roles] of Object.entries(ROLES)) {
    for (const [role, methods] of Object.entries(roles)) {
      for (const name of methods.map((method) => `${service}/${method}`)) {
        rules[name] = [...new Set([role, ...(rules[name] ?? []), "admin"])];
      }
    }
  }
  return { ...rules, "echo.v1.EchoService": "authenticated" };
}

export const ACCESS_RULES: AuthOptions["rules"] = buildRules();
