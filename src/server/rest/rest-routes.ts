import type { DescService } from "@bufbuild/protobuf";
import { lostAnnotations } from "../../contract/foreign/grpc-js.js";
import { RouteTable } from "../../contract/rest/route-table.js";
import { definedRoutes, type ServiceRoutes } from "../../contract/rest/service-routes.js";
import type { ServiceDefinition } from "../../core/definition.js";
import type { Logger } from "../../core/logger.js";
import { byMethod, entriesOf } from "../../core/method-table.js";
import type { ServiceOptions } from "../routes.js";

const MAX_FAULTS_SHOWN = 10;

/**
 * A server's REST routes. One that cannot be served is an error for a program that asks for REST. For any other it is
 * a warning, since a contract's annotations may be meant for a gateway, and must not keep it from being served as gRPC.
 */
export class RestRoutes {
  readonly table: RouteTable = new RouteTable();
  readonly #logger: Logger;
  readonly #faults: string[] = [];
  #required = false;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  /** Checks a service's routes and changes nothing. */
  plan(definition: ServiceDefinition, desc: DescService | undefined, options: ServiceOptions): ServiceRoutes {
    const given = byMethod(entriesOf(options.methods ?? {}), definition, `${definition.name}: options.methods`);
    const overrides = new Map([...given].map(([key, own]) => [key, own?.http]));
    const planned = definedRoutes(definition, desc, overrides, this.table);
    const inCode = Object.entries(definition.methods).some(([key, { options }]) => overrides.get(key) ?? options?.http);
    if (planned.faults.length > 0 && (inCode || this.#required)) throw new TypeError(explain(planned.faults));
    return planned;
  }

  add(definition: ServiceDefinition, { bindings, faults }: ServiceRoutes): void {
    const service = definition.fullName;
    for (const binding of bindings) this.table.add(binding);
    this.#faults.push(...faults);
    if (faults.length > 0) this.#logger.warn({ service }, explain(faults));
    if (bindings.length === 0 && lostAnnotations.has(definition)) {
      const problem = `${service} imports google.api, but this proto-loader drops REST annotations`;
      this.#logger.warn({ service }, `${problem}; to serve them, upgrade it or read the contract with loadProto`);
    }
  }

  /** For a program that asks for REST. It throws for the routes that were left out, and so does `plan` from now on. */
  require(): void {
    if (this.#faults.length > 0) throw new TypeError(explain(this.#faults));
    this.#required = true;
  }

  /** Lets `require` pass over the routes that were left out so far, for a contract that its user cannot correct. */
  waive(): void {
    this.#faults.length = 0;
  }
}

function explain(faults: readonly string[]): string {
  const more = faults.length > MAX_FAULTS_SHOWN ? [`and ${faults.length - MAX_FAULTS_SHOWN} more`] : [];
  return [
    "these REST routes cannot be served; correct them, or give their methods another `http` or `http: false` in add's options:",
    ...faults.slice(0, MAX_FAULTS_SHOWN),
    ...more,
  ].join("\n  ");
}
