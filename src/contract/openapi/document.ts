// Each REST route is an operation, whose id is its method's full name, with `-2`, `-3` and so on for additional
// bindings. A unary method without a route appears at its Connect path. Left out are a streaming method without a
// route, a service without descriptors, and a route all of whose requests go to others.
//
// Schemas show protobuf's JSON as the server writes it, though it reads more. Rules are checked only on requests, so a
// message that has any gets a second schema, `Book-Input`, and one with REQUIRED fields may have a third, `Book-Patch`.

import type { DescMessage, DescMethod, DescService, Registry } from "@bufbuild/protobuf";
import type { ServiceDefinition } from "../../core/definition.js";
import type { Requirement } from "../../core/guard.js";
import type { ServiceDeclaration } from "../descriptors.js";
import { DECLARATION } from "../kinds.js";
import { methodName } from "../rest/binding.js";
import type { RouteTable } from "../rest/route-table.js";
import { Annotations } from "./annotations.js";
import { type Bodies, connectBodies, restBodies } from "./bodies.js";
import { statusSchema } from "./errors.js";
import { type Json, unlessEmpty } from "./json-schema.js";
import { commentText, notesOf } from "./notes.js";
import { parametersOf } from "./parameters.js";
import { type Place, placesOf } from "./paths.js";
import { Schemas } from "./schemas.js";
import { type Security, schemesOf, securityOf } from "./security.js";

export interface ApiService {
  readonly desc: DescService;
  /** A code-first one knows its methods' errors. */
  readonly definition?: ServiceDefinition | undefined;
}

/** What a document describes. */
export interface Api {
  readonly services: readonly ApiService[];
  readonly routes: RouteTable;
  /** It holds the declarations of the custom options, and the types of declared errors. */
  readonly registry: Registry;
  /** What each guard in front of a method asks of its callers. */
  requirementsOf?(method: DescMethod): readonly Requirement[];
}

interface Operation extends Bodies {
  readonly method: DescMethod;
  readonly id: string;
  readonly httpMethod: string;
  readonly path: string;
  readonly parameters: readonly Json[];
}

/** Those that OpenAPI 3.1 has a place for. */
const KNOWN_METHOD = /^(GET|PUT|POST|DELETE|PATCH|HEAD|OPTIONS|TRACE)$/;

/** An OpenAPI 3.1 document, for JSON.stringify. It does not depend on the order of the services. */
export function openApiDocument(api: Api): Json {
  const schemas = new Schemas(new Annotations(api.registry));
  // A server takes a method's own path for a call in the Connect protocol, whatever route is there too.
  const taken = new Set(api.services.flatMap(({ desc }) => desc.methods.map(connectPath)));
  const reachable = placesOf(api.routes).filter(({ path }) => !taken.has(path));
  const places = groupBy(reachable, ({ binding }) => methodName(binding.method));
  const services = api.services.toSorted((one, other) => (one.desc.typeName < other.desc.typeName ? -1 : 1));
  const operations = services
    .flatMap((service) =>
      service.desc.methods.flatMap((method) => {
        const own = places.get(methodName(method));
        if (own) return restOperations(own, declaredErrors(service, method, api.registry), schemas);
        return method.methodKind === "unary" ? [connectOperation(method, schemas)] : [];
      }),
    )
    .map((operation) => ({ ...operation, security: securityOf(api.requirementsOf?.(operation.method) ?? []) }));
  const shown = [...new Map(operations.map(({ method: { parent } }) => [parent.typeName, parent])).values()];
  return {
    openapi: "3.1.0",
    info: infoOf(shown),
    tags: shown.map((desc) => ({ name: desc.typeName, description: commentText(desc) || undefined })),
    paths: Object.fromEntries([...groupBy(operations, ({ path }) => path)].map(([path, all]) => [path, pathItem(all)])),
    components: {
      schemas: schemas.components(),
      securitySchemes: schemesOf(operations.map(({ security }) => security)),
    },
  };
}

function groupBy<Item>(items: readonly Item[], keyOf: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}

function infoOf(services: readonly DescService[]): Json {
  const packages = [...new Set(services.map(({ file, name }) => file.proto.package || name))];
  const versions = new Set(packages.flatMap((name) => /(?<=\.)v\d\w*$/.exec(name) ?? []));
  return { title: packages.join(", ") || "No services", version: [...versions].join(", ") || "unversioned" };
}

function declaredErrors({ definition }: ApiService, method: DescMethod, registry: Registry): DescMessage[] {
  const service: ServiceDeclaration | undefined = definition && Reflect.get(definition, DECLARATION);
  const errors = service?.methods.find(({ name }) => name === method.name)?.errors ?? [];
  return errors.flatMap((type) => registry.getMessage(`${type.package ?? service?.package}.${type.name}`) ?? []);
}

/** An id depends on nothing but its own method's bindings, so it stays when other methods and services come. */
function restOperations(places: readonly Place[], errors: readonly DescMessage[], schemas: Schemas): Operation[] {
  return places.map((place) => {
    const { binding, ordinal, httpMethod, path } = place;
    const suffixes = [ordinal > 1 ? ordinal : [], binding.httpMethod === "*" ? httpMethod.toLowerCase() : []];
    return {
      method: binding.method,
      id: [methodName(binding.method), ...suffixes.flat()].join("-"),
      httpMethod,
      path,
      parameters: parametersOf(place, schemas),
      ...restBodies(binding, statusSchema(schemas, errors), schemas),
    };
  });
}

function connectPath({ parent, name }: DescMethod): string {
  return `/${parent.typeName}/${name}`;
}

function connectOperation(method: DescMethod, schemas: Schemas): Operation {
  const path = connectPath(method);
  const bodies = connectBodies(method, schemas);
  return { method, id: methodName(method), httpMethod: "POST", path, parameters: [], ...bodies };
}

function pathItem(operations: readonly (Operation & { readonly security: Security })[]): Json {
  const known = operations.filter(({ httpMethod }) => KNOWN_METHOD.test(httpMethod));
  const others = operations.filter((each) => !known.includes(each));
  return {
    ...Object.fromEntries(known.map((each) => [each.httpMethod.toLowerCase(), operationObject(each, each.security)])),
    "x-oai-additionalOperations":
      unlessEmpty(others) &&
      Object.fromEntries(others.map((each) => [each.httpMethod, operationObject(each, each.security)])),
  };
}

function operationObject(operation: Operation, { ways, sentence, refusals }: Security): Json {
  const { method, id, parameters, requestBody, responses, failure } = operation;
  const failures = Object.entries({ ...refusals, default: "The call failed." });
  return {
    operationId: id,
    tags: [method.parent.typeName],
    summary: method.name,
    ...notesOf(method, sentence),
    ...(method.parent.deprecated && { deprecated: true }),
    parameters: unlessEmpty(parameters),
    requestBody,
    responses: {
      ...responses,
      ...Object.fromEntries(failures.map(([status, description]) => [status, { description, content: failure }])),
    },
    security: ways,
  };
}
