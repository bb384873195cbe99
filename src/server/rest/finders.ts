import type { Binding } from "../../contract/rest/binding.js";
import type { RouteMatch, RouteTable } from "../../contract/rest/route-table.js";
import { Status } from "../../core/status.js";
import type { Finder } from "../http/router.js";
import { intendedMethod } from "../http/sites.js";
import { type Fields, type HttpStream, NO_FIELDS } from "../http/stream.js";
import type { Route } from "../incoming-call.js";
import type { WebSettings } from "../web/calls.js";
import { Endpoint } from "./endpoint.js";
import { JSON_HEADERS } from "./formats.js";

/** As gRPC-Web and Connect name a method, which they have their own way to call unknown. */
const METHOD_PATH = /^\/([\w.]+\.\w+\/\w+|[A-Z]\w*\/[A-Z]\w*)$/;

/** Knows the requests that have a route. */
export function restRoutes(table: RouteTable, settings: WebSettings): Finder {
  const endpoints = new Map<Binding, Endpoint>();

  function serve(stream: HttpStream, match: RouteMatch): void {
    const { binding } = match;
    let endpoint = endpoints.get(binding);
    if (!endpoint) {
      const route = settings.routes.get(`/${binding.method.parent.typeName}/${binding.method.name}`) as Route;
      endpoint = new Endpoint(binding, route, settings);
      endpoints.set(binding, endpoint);
    }
    endpoint.serve(stream, match);
  }

  return (stream) => {
    const match = table.match(intendedMethod(stream), stream.path);
    return match && (() => serve(stream, match));
  };
}

/** Knows the rest, on a port of a server that has routes. */
export function restMisses(table: RouteTable): Finder {
  function refuse(stream: HttpStream): void {
    const path = stream.path.slice(0, 200);
    const allowed = table.methodsAt(stream.path).join(", ");
    if (!allowed) respond(stream, 404, NO_FIELDS, Status.NOT_FOUND, `there is no route at ${path}`);
    else respond(stream, 405, [["allow", allowed]], Status.UNIMPLEMENTED, `${path} takes only ${allowed}`);
  }
  return ({ method, path }) => (table.isEmpty || (method === "POST" && METHOD_PATH.test(path)) ? undefined : refuse);
}

function respond(stream: HttpStream, status: number, headers: Fields, code: Status, message: string): void {
  stream.respond(status, [...headers, ...JSON_HEADERS], Buffer.from(JSON.stringify({ code, message, details: [] })));
}
