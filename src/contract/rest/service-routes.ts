import type { DescMethod, DescService } from "@bufbuild/protobuf";
import type { MethodDefinition, ServiceDefinition } from "../../core/definition.js";
import { annotationOf, loadedAnnotationOf, showsAnnotation } from "./annotation.js";
import { type Binding, bind } from "./binding.js";
import { type HttpRule, RouteFault, routesOf } from "./http-rule.js";
import { conflictOf, type RouteTable, routeKey } from "./route-table.js";

/** The routes that a service can add to a table, and why it cannot add the rest. */
export interface ServiceRoutes {
  readonly bindings: readonly Binding[];
  /** Each starts with the full name of its method. */
  readonly faults: readonly string[];
}

/** A method's rule, given in place of its contract's. False is for no routes. */
export type RuleOverrides = ReadonlyMap<string, HttpRule | false | undefined>;

interface RuleSource {
  readonly name: string;
  /** Both may throw a RouteFault. */
  rule(): HttpRule | false | undefined;
  desc(): DescMethod;
}

/** The routes of a service's annotations. The table is not changed. */
export function describedRoutes(service: DescService, table: RouteTable): ServiceRoutes {
  const sources = service.methods.map((desc) => ({
    name: desc.name,
    rule: () => annotationOf(desc),
    desc: () => desc,
  }));
  return plan(service.typeName, sources, table);
}

/** The routes of a contract from any tool, with `overrides` by each method's key. The table is not changed. */
export function definedRoutes(
  definition: ServiceDefinition,
  service: DescService | undefined,
  overrides: RuleOverrides,
  table: RouteTable,
): ServiceRoutes {
  const descs = new Map(service?.methods.map((desc) => [desc.name, desc]));
  const sources = Object.entries(definition.methods).map(([key, method]) => ({
    name: method.name,
    rule: () => overrides.get(key) ?? ruleOf(method, descs.get(method.name)),
    desc() {
      if (method.conversation) throw new RouteFault("a method with callbacks can have no REST route");
      return descs.get(method.name) ?? undescribed();
    },
  }));
  return plan(definition.fullName, sources, table);
}

function ruleOf(method: MethodDefinition, desc: DescMethod | undefined): HttpRule | undefined {
  if (!desc) return showsAnnotation(method) ? undescribed() : undefined;
  return (method.options?.http as HttpRule | undefined) ?? annotationOf(desc) ?? loadedAnnotationOf(method);
}

function undescribed(): never {
  throw new RouteFault(
    "a REST route needs the service's descriptors; read it with loadProto, or add it withDescriptors",
  );
}

function plan(service: string, sources: readonly RuleSource[], table: RouteTable): ServiceRoutes {
  const bindings = new Map<string, Binding>();
  const faults: string[] = [];

  function take(binding: Binding): void {
    const key = routeKey(binding);
    const earlier = table.withKey(key) ?? bindings.get(key);
    const conflict = earlier && conflictOf(earlier, binding);
    if (conflict) throw new RouteFault(conflict);
    if (!earlier) bindings.set(key, binding);
  }

  for (const source of sources) {
    const attempt = (step: () => void): void => {
      try {
        step();
      } catch (error) {
        if (!(error instanceof RouteFault)) throw error;
        faults.push(`${service}.${source.name}: ${error.message}`);
      }
    };
    attempt(() => {
      const rule = source.rule();
      if (!rule) return;
      const desc = source.desc();
      for (const route of routesOf(rule)) attempt(() => take(bind(desc, route)));
    });
  }
  return { bindings: [...bindings.values()], faults };
}
