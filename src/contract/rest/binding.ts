import type { DescField, DescMessage, DescMethod } from "@bufbuild/protobuf";
import { areRivals, dotted, type FieldPath, fieldNamed, fitsInText, innerMessage, lastOf } from "./fields.js";
import { type HttpRoute, RouteFault, STANDARD_METHODS } from "./http-rule.js";
import { parseTemplate, type Template, type TemplateVariable } from "./template.js";

export interface PathVariable extends TemplateVariable {
  readonly path: FieldPath;
}

/** One REST route of a method, with the fields that it names. */
export interface Binding {
  readonly method: DescMethod;
  /** In capitals, or `*` for any. */
  readonly httpMethod: string;
  readonly template: Template;
  readonly variables: readonly PathVariable[];
  readonly body: DescField | "*" | undefined;
  readonly responseBody: DescField | undefined;
  /** Whether the body is a google.api.HttpBody, and so any bytes with their content type. */
  readonly rawRequest: boolean;
  readonly rawResponse: boolean;
  /** The FieldMask that a PATCH takes from its body's keys, where the caller gives none. */
  readonly inferredMask: DescField | undefined;
}

const PROBES = ["/healthz", "/readyz"];

export function methodName({ parent, name }: DescMethod): string {
  return `${parent.typeName}.${name}`;
}

/** Throws a RouteFault for a route that no request could use as it is meant. */
export function bind(method: DescMethod, route: HttpRoute): Binding {
  const [httpMethod, text] = patternOf(route);
  try {
    return bindTemplate(method, route, httpMethod, parseTemplate(text));
  } catch (error) {
    throw error instanceof RouteFault ? new RouteFault(`${httpMethod} ${text}: ${error.message}`) : error;
  }
}

function patternOf(route: HttpRoute): [httpMethod: string, template: string] {
  const patterns = STANDARD_METHODS.flatMap((kind) => (route[kind] === undefined ? [] : { kind, path: route[kind] }));
  const [only, another] = [...patterns, ...(route.custom ? [route.custom] : [])];
  if (!only || another) throw new RouteFault(`a route has exactly one of ${STANDARD_METHODS.join(", ")} and custom`);
  const kind = only.kind.toUpperCase();
  if (!/^(\*|[A-Z][A-Z-]*)$/.test(kind) || kind === "CONNECT")
    throw new RouteFault(`${JSON.stringify(only.kind)} is not an HTTP method that a route can have`);
  return [kind, only.path];
}

function bindTemplate(method: DescMethod, route: HttpRoute, httpMethod: string, template: Template): Binding {
  const { input, output } = method;
  if (PROBES.includes(template.text)) throw new RouteFault("the server answers probes at that path");
  const variables = template.variables.map((variable) => ({ ...variable, path: variablePath(input, variable.name) }));
  const body = route.body === "*" ? "*" : topField(input, route.body, "body");
  const responseBody = topField(output, route.responseBody === "*" ? "" : route.responseBody, "response body");
  if (body && (httpMethod === "GET" || httpMethod === "HEAD")) throw new RouteFault(`a ${httpMethod} has no body`);
  if (!body && method.proto.clientStreaming) throw new RouteFault("a stream of requests needs a body");
  checkApart([...variables.map(({ path }) => path), ...(typeof body === "object" ? [[body]] : [])]);
  const rawRequest = body !== undefined && isHttpBody(body === "*" ? input : singleMessage(body));
  const masks = input.fields.filter((field) => singleMessage(field)?.typeName === "google.protobuf.FieldMask");
  const infers = httpMethod === "PATCH" && typeof body === "object" && innerMessage(body) && !rawRequest;
  return {
    method,
    httpMethod,
    template,
    variables,
    body,
    responseBody,
    rawRequest,
    rawResponse: isHttpBody(responseBody ? singleMessage(responseBody) : output),
    inferredMask: infers && masks.length === 1 && !method.proto.clientStreaming ? masks[0] : undefined,
  };
}

function singleMessage(field: DescField): DescMessage | undefined {
  return field.fieldKind === "message" ? field.message : undefined;
}

function isHttpBody(message: DescMessage | undefined): boolean {
  return message?.typeName === "google.api.HttpBody";
}

function fieldOf(message: DescMessage, name: string): DescField {
  const field = fieldNamed(message, name);
  if (field) return field;
  const names = message.fields.map((each) => each.name).join(", ") || "none";
  throw new RouteFault(`${message.typeName} has no field "${name}"; it has ${names}`);
}

function topField(message: DescMessage, name: string | undefined, role: string): DescField | undefined {
  if (name?.includes("."))
    throw new RouteFault(`the ${role} must be a field of ${message.typeName} itself, not ${name}`);
  return name ? fieldOf(message, name) : undefined;
}

function variablePath(input: DescMessage, name: string): FieldPath {
  const path: DescField[] = [];
  for (const part of name.split(".")) {
    const message = path.length === 0 ? input : innerMessage(lastOf(path));
    if (!message) throw new RouteFault(`{${name}} goes through ${dotted(path)}, which has no fields to name`);
    path.push(fieldOf(message, part));
  }
  const field = lastOf(path);
  if (field.fieldKind === "list" || field.fieldKind === "map" || !fitsInText(field))
    throw new RouteFault(`{${name}} is a ${field.fieldKind}, which a path cannot hold`);
  return path;
}

function checkApart(paths: readonly FieldPath[]): void {
  for (const [index, path] of paths.entries()) {
    for (const earlier of paths.slice(0, index)) {
      if (dotted(earlier) === dotted(path)) throw new RouteFault(`it fills ${dotted(path)} twice`);
      if (areRivals(earlier, path))
        throw new RouteFault(`it fills both ${dotted(earlier)} and ${dotted(path)}, which are in one oneof`);
    }
  }
}
