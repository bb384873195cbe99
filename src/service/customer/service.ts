import type { Server, ServerCall } from "../../index.js";
import {
  type ChangeKind,
  CreateCustomerRequest,
  Customer,
  CustomerServiceDefinition,
  DeleteCustomerRequest,
  UpdateCustomerRequest,
} from "../../shipped-contracts.js";
import { FieldChecks } from "../field-checks.js";
import { Page } from "../paging.js";
import { CUSTOMER_ROUTES } from "../rest-routes.js";
import type { RunningService, ServiceContext } from "../service.js";
import { ChangeLog } from "../storage/change-log.js";
import { PeriodicTask } from "../storage/periodic-task.js";
import { formatPosition, type Position, parsePosition } from "../storage/position.js";
import type { Retention } from "../storage/pruner.js";
import { Importer } from "./import.js";
import { getCustomer, listCustomers } from "./reads.js";
import { fingerprintOf } from "./requests.js";
import { diskBytesOf, fromRow, weigh } from "./rows.js";
import { checkNewCustomer, checkUpdate, MAX_TEXT_CHARACTERS } from "./rules.js";
import { type Action, CustomerWriter } from "./writes.js";

interface ChangeRow {
  seq: number;
  time: number;
  kind: ChangeKind;
  customer: Uint8Array;
}

const RETENTION: Retention = { maxChanges: 1_000_000, maxAgeMs: 7 * 24 * 3_600_000 };
const WATCH_SCOPE = "customer changes";
const EXPORT_ROWS = 500;

export function addCustomerService(
  server: Server,
  { database, tokens, logger }: ServiceContext,
  retention: Retention = RETENTION,
): RunningService {
  const changes = new ChangeLog<ChangeRow>(database, "customer_changes", retention, (row) => row.customer);
  const importer = new Importer(database);
  const writer = new CustomerWriter(database);
  const tasks = [
    new PeriodicTask("pruning customer changes", 1000, logger, () => changes.prune()),
    new PeriodicTask("forgetting request ids", 10_000, logger, () => writer.forgetOldRequests()),
  ];

  async function write<Request extends { requestId: string }>(
    type: { encode(request: Request): { finish(): Uint8Array } },
    request: Request,
    call: ServerCall,
    checks: FieldChecks,
    action: Action,
  ): Promise<Customer> {
    const { requestId } = request;
    checks.text(requestId, "request_id", 128);
    checks.done();
    const bytes = type.encode(request).finish();
    const fingerprint = requestId && fingerprintOf(call.method.name, bytes);
    const customer = await writer.write({ action, requestId, fingerprint }, diskBytesOf(bytes.length, 1));
    changes.added.ring();
    return customer;
  }

  async function resumeFrom(token: string): Promise<Position> {
    const text = tokens.read(WATCH_SCOPE, token);
    const position = parsePosition(text ?? "");
    const checks = new FieldChecks();
    if (checks.require(text !== undefined, "resume_token", "did not come from a watch of this database")) {
      const problem =
        "is from changes that this database does not have, as after a restore; start a new watch, then list";
      checks.require(!(await changes.isForeign(position)), "resume_token", problem);
    }
    checks.done();
    return position;
  }

  server.add(
    CustomerServiceDefinition,
    {
      async createCustomer(request, call) {
        const checks = new FieldChecks();
        checkNewCustomer(request.customer, checks);
        const customer = await write(CreateCustomerRequest, request, call, checks, {
          kind: "create",
          customer: request.customer as Customer,
        });
        return { customer, success: true, message: `Customer ${customer.id} created` };
      },

      async getCustomerById({ customerId }) {
        const checks = new FieldChecks();
        checks.require(customerId > 0, "customer_id", "must be positive");
        checks.done();
        return { customer: await getCustomer(database, customerId) };
      },

      async updateCustomer(request, call) {
        const checks = new FieldChecks();
        const paths = checkUpdate(request.customer, request.updateMask ?? [], checks);
        const customer = await write(UpdateCustomerRequest, request, call, checks, {
          kind: "update",
          customer: request.customer as Customer,
          paths,
        });
        return { customer };
      },

      async deleteCustomer(request, call) {
        const checks = new FieldChecks();
        checks.require(request.customerId > 0, "customer_id", "must be positive");
        await write(DeleteCustomerRequest, request, call, checks, {
          kind: "delete",
          customer: { id: request.customerId, etag: request.etag },
        });
        return {};
      },

      async listCustomers(request) {
        const checks = new FieldChecks();
        const page = new Page(request, tokens, `customers:${request.query}`, checks);
        checks.text(request.query, "query", MAX_TEXT_CHARACTERS);
        checks.done();
        const fetched = await listCustomers(database, Number(page.after ?? 0), page.limit, request.query);
        const { rows, nextPageToken } = page.cut(fetched, (row) => row.id, weigh);
        return { customers: rows.map(fromRow), nextPageToken };
      },

      async importCustomers(requests, call) {
        const response = await importer.run(requests, call.signal);
        changes.added.ring();
        return response;
      },

      async *exportCustomers() {
        for (let after: number | undefined = 0; after !== undefined; ) {
          const rows = await listCustomers(database, after, EXPORT_ROWS, "");
          for (const row of rows) yield { customer: fromRow(row) };
          after = rows.at(-1)?.id;
        }
      },

      async *watchCustomers({ resumeToken }, call) {
        call.endOnDrain();
        const start = await (resumeToken === "" ? changes.head() : resumeFrom(resumeToken));
        const tokenAt = (position: Position): string => tokens.issue(WATCH_SCOPE, formatPosition(position));
        call.header.set("resume-token", tokenAt(start));
        call.sendHeader();
        for await (const rows of changes.follow(start, call.signal)) {
          for (const row of rows) {
            yield { kind: row.kind, customer: Customer.decode(row.customer), resumeToken: tokenAt(changes.after(row)) };
          }
        }
      },
    },
    { health: () => database.ping(), methods: CUSTOMER_ROUTES },
  );

  return {
    async close() {
      await Promise.all(tasks.map((task) => task.stop()));
    },
  };
}
