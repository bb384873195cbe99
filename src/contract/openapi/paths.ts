// A parameter of an OpenAPI path is one segment, and clients escape a slash in it. So `{name=shelves/*/books/*}`
// becomes `shelves/{shelvesId}/books/{booksId}`.

import type { Binding, PathVariable } from "../rest/binding.js";
import { STANDARD_METHODS } from "../rest/http-rule.js";
import type { RouteTable } from "../rest/route-table.js";
import { jsonNameOf } from "./schemas.js";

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
  readonly httpMethod: string;
  readonly path: string;
  readonly segments: readonly Segment[];
}

/** No literal can be this, so it finds the route that any value would. */
const ANY_SEGMENT = "{}";
const MAX_STRETCH = 8;

/** In the order of the table's bindings. */
export function placesOf(table: RouteTable): Place[] {
  const places = table.bindings.flatMap((binding) => methodsOf(binding).flatMap((each) => place(binding, each, table)));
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

/** Its path is only a shape. `**` takes the fewest segments with which no other route gets the request. */
function place(binding: Binding, httpMethod: string, table: RouteTable): Place | [] {
  for (let stretch = 1; stretch <= MAX_STRETCH; stretch++) {
    const segments = segmentsOf(binding, stretch);
    const path = pathText(
      binding,
      segments.map(({ text, wildcard }) => (wildcard ? ANY_SEGMENT : text)),
    );
    if (table.match(httpMethod, path)?.binding === binding) return { binding, httpMethod, path, segments };
  }
  return [];
}

function segmentsOf({ template, variables }: Binding, stretch: number): Segment[] {
  return template.segments.flatMap((text, index): Segment | Segment[] => {
    const variable = variables.find(({ start, end }) => start <= index && index < end);
    if (text !== "*" && text !== "**") return { text, wildcard: undefined, variable };
    const collection = template.segments[index - 1]?.replace(/\W/g, "");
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
