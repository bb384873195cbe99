import { aString, listOf, type Rule, type Rules, shape } from "../../core/options.js";

/** One REST route of a method. Give exactly one of `get`, `put`, `post`, `delete`, `patch` and `custom`. */
export interface HttpRoute {
  /**
   * A path template, such as `/v1/{name=shelves/*}/books/{id}:verb`. A variable of one segment is decoded in full, and
   * a longer one keeps `%2F`. `**` takes any number of segments, even none. A GET route also answers HEAD.
   */
  readonly get?: string | undefined;
  readonly put?: string | undefined;
  readonly post?: string | undefined;
  readonly delete?: string | undefined;
  readonly patch?: string | undefined;
  /** For another HTTP method, or with the kind `*` for any. */
  readonly custom?: { readonly kind: string; readonly path: string } | undefined;
  /**
   * The request's field that the body fills, or `*` for all that the path does not. Default: there is no body. A body
   * is JSON whatever its content type, unless it is an `HttpBody`, and an empty one stands for `{}`. With `*`, the
   * query is not read.
   */
  readonly body?: string | undefined;
  /** The response's field that is sent in place of the whole. */
  readonly responseBody?: string | undefined;
}

/**
 * A method's REST routes, in the shape of `google.api.HttpRule`. The server's own paths, such as `/healthz` and
 * `/package.Service/Method`, go before every route. A method with callbacks can have none.
 */
export interface HttpRule extends HttpRoute {
  readonly additionalBindings?: readonly HttpRoute[] | undefined;
}

export const STANDARD_METHODS = ["get", "put", "post", "delete", "patch"] as const;

const routeRules: Rules<HttpRoute> = {
  get: aString,
  put: aString,
  post: aString,
  delete: aString,
  patch: aString,
  custom(value, place) {
    shape({ kind: aString, path: aString })(value, place);
    for (const key of ["kind", "path"]) aString(Reflect.get(value as object, key), `${place}.${key}`);
  },
  body: aString,
  responseBody: aString,
};

export const anHttpRule: Rule = shape<HttpRule>({ ...routeRules, additionalBindings: listOf(shape(routeRules)) });

/** The rule's own route, then its additional ones. */
export function routesOf({ additionalBindings = [], ...own }: HttpRule): HttpRoute[] {
  return [own, ...additionalBindings.flatMap(routesOf)];
}

/** Why a route cannot be served. */
export class RouteFault extends Error {}
