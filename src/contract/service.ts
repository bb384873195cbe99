import { DESCRIBE_TOGETHER, type MethodDefinition, type ServiceDefinition } from "../core/definition.js";
import { anObject } from "../core/options.js";
import { converse } from "./callbacks/conversation.js";
import { DEDUPLICATED } from "./deduplication.js";
import { describe, type MethodDeclaration, type ServiceDeclaration } from "./descriptors.js";
import { DECLARATION, type Notes } from "./kinds.js";
import { declarationOf } from "./message.js";
import { checkKey, checkNotes, pascalCase, splitName } from "./names.js";
import { withProtoNames } from "./rest/declared-rule.js";
import { checkRpc, findDeclared, type Method, type Rpc } from "./rpc.js";

/** A service made by `defineService`. It works wherever a generated definition does. */
export interface DefinedService<Methods extends Record<string, Rpc>> extends Omit<ServiceDefinition, "methods"> {
  readonly methods: { readonly [Key in keyof Methods]: Method<Methods[Key]> };
  readonly descriptorSet: Uint8Array;
}

/** Declares a service, such as `shop.v1.OrderService`. The method `getOrder` is `GetOrder` on the wire. */
export function defineService<Methods extends Record<string, Rpc>>(
  fullName: string,
  methods: Methods,
  notes: Notes = {},
): DefinedService<Methods> {
  const { package: home, name } = splitName(fullName, "service");
  if (!home || name.includes(".")) throw new TypeError(`service "${fullName}": write its name as my.package.v1.Name`);
  anObject(methods, `${name}: the methods`);
  checkNotes(notes, `${name}: options`);
  const built = Object.entries(methods).map(([key, spec]) => ({ key, ...buildMethod(name, key, spec) }));
  const declaration: ServiceDeclaration = {
    ...notes,
    package: home,
    name,
    methods: built.map((each) => each.declaration),
  };
  const service = {
    name,
    fullName,
    methods: Object.fromEntries(built.map(({ key, definition }) => [key, definition])),
    descriptorSet: describe([declaration]),
    [DECLARATION]: declaration,
    [DESCRIBE_TOGETHER]: describeTogether,
  };
  return service as never;
}

function describeTogether(services: readonly ServiceDefinition[]): Uint8Array {
  return describe(services.flatMap((service) => Reflect.get(service, DECLARATION) ?? []));
}

function buildMethod(
  service: string,
  key: string,
  spec: Rpc,
): { definition: MethodDefinition & { detailOf: unknown }; declaration: MethodDeclaration } {
  const place = `${service}.${key}`;
  checkKey(key, place);
  checkRpc(spec, place);
  const { settings, ...plain } = spec;
  const { deprecated, idempotent, readOnly, errors = [], callbacks } = settings;
  const comment = settings.deduplicated ? [settings.comment ?? [], DEDUPLICATED].flat().join("\n") : settings.comment;
  const name = pascalCase(key);
  const idempotencyLevel = readOnly ? "NO_SIDE_EFFECTS" : idempotent ? "IDEMPOTENT" : undefined;
  const wire = callbacks ? converse(`${service.replace(/Service$/, "")}${name}`, place, plain, callbacks) : plain;
  const detailOf = (error: unknown): unknown => findDeclared(error, errors);
  const input = declarationOf(wire.requestType, place);
  const output = declarationOf(wire.responseType, place);
  const http = settings.http && withProtoNames(settings.http, input, output);
  return {
    definition: { ...wire, name, options: { idempotencyLevel, ...(http && { http }) }, detailOf },
    declaration: {
      name,
      comment,
      deprecated,
      idempotencyLevel,
      http,
      input,
      output,
      requestStream: wire.requestStream,
      responseStream: wire.responseStream,
      errors: errors.map((type) => declarationOf(type, place)),
    },
  };
}
