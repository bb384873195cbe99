import type { Binding } from "./binding.js";
import { areRivals, type FieldPath, fitsInText, innerMessage, lastOf, startsWith } from "./fields.js";

/** The query fields that OpenAPI lists for one route. Any others work, but are not listed. */
const MAX_LISTED = 500;

/** Whether the path or the body fills this field, so that the query has no say in it. */
export function isBound({ body, variables }: Binding, path: FieldPath): boolean {
  return body === "*" || body === path[0] || variables.some((variable) => startsWith(path, variable.path));
}

/** Whether setting this field would unset one that the path fills. */
export function displacesVariable({ variables }: Binding, path: FieldPath): boolean {
  return variables.some((variable) => areRivals(variable.path, path));
}

/**
 * The fields that may come in the query, the shallowest first: single values, lists (`a=1&a=2`) and maps (`a[key]=1`).
 * The list stops where a message holds its own type, and at 500 fields. A request may name deeper ones all the same.
 */
export function queryFields(binding: Binding): FieldPath[] {
  const found: FieldPath[] = [];
  const paths: FieldPath[] = binding.method.input.fields.map((field) => [field]);
  // The loop also visits what it adds.
  for (const path of paths) {
    if (isBound(binding, path) || displacesVariable(binding, path)) continue;
    const inner = innerMessage(lastOf(path));
    if (fitsInText(lastOf(path))) found.push(path);
    else if (inner && paths.length < MAX_LISTED * 4 && path.every(({ parent }) => parent !== inner))
      paths.push(...inner.fields.map((field) => [...path, field]));
  }
  return found.slice(0, MAX_LISTED);
}
