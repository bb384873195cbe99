import { type Binding, methodName } from "./binding.js";
import { dotted } from "./fields.js";

export interface RouteMatch {
  readonly binding: Binding;
  /** The text of each of the binding's variables, still percent-encoded. */
  readonly values: readonly string[];
}

/** A place in the tree of templates. */
interface Branch {
  readonly literals: Map<string, Branch>;
  one?: Branch;
  many?: Branch;
  /** The most segments that a template has from here on. */
  height: number;
  /** The routes that end here, by their verb and then by their HTTP method. */
  readonly ends: Map<string, Map<string, Binding>>;
}

type Pick = (byMethod: ReadonlyMap<string, Binding>) => Binding | undefined;

function newBranch(): Branch {
  return { literals: new Map(), height: 0, ends: new Map() };
}

/** Two routes with one key take exactly the same requests. */
export function routeKey({ httpMethod, template }: Binding): string {
  return `${httpMethod} /${template.segments.join("/")} ${template.verb}`;
}

/** Why two routes with one key cannot both be served. Undefined if one only repeats the other. */
export function conflictOf(earlier: Binding, later: Binding): string | undefined {
  const effect = ({ method, variables, body, responseBody }: Binding): string =>
    [
      methodName(method),
      variables.map(({ path, start, end }) => [dotted(path), start, end]),
      body,
      responseBody,
    ].join();
  if (effect(earlier) === effect(later)) return undefined;
  const shown = ({ httpMethod, template }: Binding): string => `${httpMethod} ${template.text}`;
  return `${shown(later)} takes the same requests as ${shown(earlier)} of ${methodName(earlier.method)}`;
}

/**
 * Finds the route of a request. Where several fit, one with the path's verb goes first. Then, from the left, a literal
 * goes before `*`, and that before `**`. So the order in which they were added does not matter.
 */
export class RouteTable {
  readonly #byKey = new Map<string, Binding>();
  readonly #root = newBranch();
  /** The templates without wildcards, by their text and then by their HTTP method, for finding them in one step. */
  readonly #fixed = new Map<string, Map<string, RouteMatch>>();

  /** In the order in which they were added. */
  get bindings(): Binding[] {
    return [...this.#byKey.values()];
  }

  get isEmpty(): boolean {
    return this.#byKey.size === 0;
  }

  withKey(key: string): Binding | undefined {
    return this.#byKey.get(key);
  }

  /** Its key must be free. */
  add(binding: Binding): void {
    const { httpMethod, template } = binding;
    const { segments, verb, text } = template;
    let branch = this.#root;
    for (const [index, segment] of segments.entries()) {
      branch.height = Math.max(branch.height, segments.length - index);
      branch = childOf(branch, segment);
    }
    branch.ends.set(verb, (branch.ends.get(verb) ?? new Map()).set(httpMethod, binding));
    this.#byKey.set(routeKey(binding), binding);
    if (!/[*{]/.test(text))
      this.#fixed.set(text, (this.#fixed.get(text) ?? new Map()).set(httpMethod, { binding, values: [] }));
  }

  /** `path` is as it was sent, without its query. A HEAD takes the route of a GET. */
  match(httpMethod: string, path: string): RouteMatch | undefined {
    return (
      this.#fixed.get(path)?.get(httpMethod) ??
      this.#search(
        path,
        (routes) =>
          routes.get(httpMethod) ?? (httpMethod === "HEAD" ? routes.get("GET") : undefined) ?? routes.get("*"),
      )
    );
  }

  /** The HTTP methods that have a route at this path. */
  methodsAt(path: string): string[] {
    const found = new Set<string>();
    this.#search(path, (routes) => {
      for (const httpMethod of routes.keys()) found.add(httpMethod);
      return undefined;
    });
    if (found.has("GET")) found.add("HEAD");
    return [...found].sort();
  }

  #search(path: string, pick: Pick): RouteMatch | undefined {
    if (this.isEmpty || !path.startsWith("/")) return undefined;
    const parts = path.slice(1).split("/");
    const last = parts.at(-1) as string;
    const colon = last.lastIndexOf(":");
    if (colon > 0 && colon < last.length - 1) {
      const bare = parts.with(-1, last.slice(0, colon));
      const binding = descend(this.#root, bare, 0, last.slice(colon + 1), pick);
      if (binding) return matchOf(binding, bare);
    }
    // A colon that starts no route's verb is part of the last segment, as in `user:123`.
    const binding = descend(this.#root, parts, 0, "", pick);
    return binding && matchOf(binding, parts);
  }
}

function childOf(branch: Branch, segment: string): Branch {
  const wildcard = segment === "*" ? "one" : segment === "**" ? "many" : undefined;
  const child = (wildcard ? branch[wildcard] : branch.literals.get(segment)) ?? newBranch();
  if (wildcard) branch[wildcard] = child;
  else branch.literals.set(segment, child);
  return child;
}

function descend(branch: Branch, parts: readonly string[], at: number, verb: string, pick: Pick): Binding | undefined {
  const { literals, one, many, ends } = branch;
  let found: Binding | undefined;
  if (at === parts.length) {
    const routes = ends.get(verb);
    found = routes && pick(routes);
  } else {
    const literal = literals.get(parts[at] as string);
    found = literal && descend(literal, parts, at + 1, verb, pick);
    found ??= one && descend(one, parts, at + 1, verb, pick);
  }
  if (!many) return found;
  for (let next = Math.max(at, parts.length - many.height); !found && next <= parts.length; next++)
    found = descend(many, parts, next, verb, pick);
  return found;
}

function matchOf(binding: Binding, parts: readonly string[]): RouteMatch {
  const { segments } = binding.template;
  const stretched = segments.indexOf("**");
  const place = (index: number): number => (index > stretched ? index + parts.length - segments.length : index);
  return {
    binding,
    values: binding.variables.map(({ start, end }) => parts.slice(place(start), place(end)).join("/")),
  };
}
