// A parameter of an OpenAPI path is one segment, and clients escape a slash in it. So `{name=shelves/*/books/*}`
// becomes `shelves/{shelvesId}/books/{booksId}`.

import { type Binding, methodName, type PathVariable } from "../rest/binding.js";
import { STANDARD_METHODS } from "../rest/http-rule.js";
import type { RouteTable } from "../rest/route-table.js";
import { jsonNameOf } from "./json-name.js";

export interface Segment {
  /** A literal, or the name of a parameter. */
  readonly text: string;
  /** What it stands for in the template, if it is a parameter. */
  readonly wildcard: "*" | "**" | undefined;
  readonly variable: PathVariable | undefined;
}

/** A binding under one path and HTTP method of the document. */
export interface Place {
  readonly binding: Binding;
  /** Among its method's bindings, from 1. */
  readonly ordinal: number;
  readonly httpMethod: string;
  readonly path: string;
  readonly segments: readonly Segment[];
}

/** No literal can be this, so it finds the route that any value would. */
const ANY_SEGMENT = "{}";
const MAX_STRETCH = 8;

/** In the order of the table's bindings. */
export function placesOf(table: RouteTable): Place[] {
  const counts = new Map<string, number>();
  const places = table.bindings.flatMap((binding) => {
    const ordinal = (counts.get(methodName(binding.method)) ?? 0) + 1;
    counts.set(methodName(binding.method), ordinal);
    return methodsOf(binding).flatMap((httpMethod) => {
      const shape = shapeOf(binding, httpMethod, table);
      return shape ? { binding, ordinal, httpMethod, ...shape } : [];
    });
  });
  // OpenAPI takes paths that differ only in their parameters' names for the same, so they must agree on those.
  const agreed = new Map<string, string[]>();
  for (const { path: shape, segments } of places) {
    const earlier = agreed.get(shape);
    agreed.set(
      shape,
      segments.map(({ text }, index) => plainer(text, earlier?.[index] ?? text)),
    );
  }
  return places.map((each) => {
    const segments = renamed(each.segments, agreed.get(each.path) as string[]);
    return { ...each, segments, path: pathText(each.binding, segments.map(shown)) };
  });
}

export function shown({ text, wildcard }: Segment): string {
  return wildcard ? `{${text}}` : text;
}

function methodsOf({ httpMethod, body }: Binding): string[] {
  if (httpMethod !== "*") return [httpMethod];
  return STANDARD_METHODS.filter((name) => !body || name !== "get").map((name) => name.toUpperCase());
}

/** Its path has no names yet. `**` takes the fewest segments with which no other route gets the request, if any do. */
function shapeOf(
  binding: Binding,
  httpMethod: string,
  table: RouteTable,
): Pick<Place, "path" | "segments"> | undefined {
  for (let stretch = 1; stretch <= MAX_STRETCH; stretch++) {
    const segments = segmentsOf(binding, stretch);
    const path = pathText(
      binding,
      segments.map(({ text, wildcard }) => (wildcard ? ANY_SEGMENT : text)),
    );
    if (table.match(httpMethod, path)?.binding === binding) return { path, segments };
  }
  return undefined;
}

function segmentsOf({ template, variables }: Binding, stretch: number): Segment[] {
  return template.segments.flatMap((text, index): Segment | Segment[] => {
    const variable = variables.find(({ start, end }) => start <= index && index < end);
    if (text !== "*" && text !== "**") return { text, wildcard: undefined, variable };
    // A version names no collection.
    const collection = template.segments[index - 1]?.replace(/^v\d.*|\W/g, "");
    const isWhole = variable && variable.end - variable.start === 1;
    const name = isWhole ? variable.path.map(jsonNameOf).join(".") : collection ? `${collection}Id` : "segment";
    // A field's JSON name may be any text.
    const segment: Segment = { text: name.replace(/[^\w.]/g, "_"), wildcard: text, variable };
    return text === "*" ? segment : Array.from({ length: stretch }, () => segment);
  });
}

function pathText({ template: { verb } }: Binding, segments: readonly string[]): string {
  return `/${segments.join("/")}${verb && `:${verb}`}`;
}

/** It does not depend on the order in which services were added. */
function plainer(one: string, other: string): string {
  return (one.length - other.length || (one < other ? -1 : 1)) < 0 ? one : other;
}

function renamed(segments: readonly Segment[], names: readonly string[]): Segment[] {
  const used = new Set<string>();
  return segments.map((segment, index) => {
    if (!segment.wildcard) return segment;
    let text = names[index] as string;
    for (let count = 2; used.has(text); count++) text = `${names[index]}${count}`;
    used.add(text);
    return { ...segment, text };
  });
}
