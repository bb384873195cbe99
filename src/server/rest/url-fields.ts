import type { DescField, JsonValue } from "@bufbuild/protobuf";
import type { Override } from "../../contract/json/form.js";
import type { Binding } from "../../contract/rest/binding.js";
import { dotted, type FieldPath, fieldNamed, fitsInText, innerMessage, lastOf } from "../../contract/rest/fields.js";
import { displacesVariable, isBound } from "../../contract/rest/query-fields.js";
import type { RouteMatch } from "../../contract/rest/route-table.js";
import { isOneSegment } from "../../contract/rest/template.js";
import { invalid, mapKeyFrom, percentDecoded, quoted, valueFrom } from "./url-values.js";

/** What a request's path and query say of its fields. */
export interface UrlFields {
  readonly overrides: Override[];
  /** Apart from the rest, since JSON cannot spell every path that a mask may have, such as `line_1`. */
  readonly masks: { readonly path: FieldPath; readonly paths: readonly string[] }[];
}

interface Parameter {
  readonly path: FieldPath;
  /** Each with the key that it had in brackets. */
  readonly values: [key: string | undefined, text: string][];
}

/** A query with more parameters gets 400. */
const MAX_PARAMETERS = 1000;
/** A parameter whose dotted name has more parts gets 400. */
const MAX_DEPTH = 32;

/** Throws INVALID_ARGUMENT. The query has no say in a field of the path, since authorization may rest on that. */
export function readUrl({ binding, values }: RouteMatch, query: string): UrlFields {
  const fields: UrlFields = { overrides: [], masks: [] };
  if (query !== "" && binding.body !== "*") for (const each of parametersOf(binding, query)) addParameter(fields, each);
  for (const [index, variable] of binding.variables.entries()) {
    const sent = values[index] as string;
    const text = percentDecoded(isOneSegment(binding.template, variable) ? sent : sent.replace(/%(2f)/gi, "%25$1"));
    addSingle(fields, variable.path, text);
  }
  return fields;
}

/** Those that name no field are passed over, as clients and caches add their own. */
function parametersOf(binding: Binding, query: string): Iterable<Parameter> {
  const pairs = query.replaceAll("+", " ").split("&", MAX_PARAMETERS + 1);
  if (pairs.length > MAX_PARAMETERS)
    throw invalid(`its query has over ${MAX_PARAMETERS} parameters; send that much in a body`);
  const parameters = new Map<string, Parameter>();
  for (const pair of pairs) {
    const [name, text = ""] = cut(pair, "=").map(percentDecoded) as [string, string?];
    const [field, key] = name.endsWith("]") ? cut(name.slice(0, -1), "[") : [name];
    const path = name.endsWith("]") && key === undefined ? undefined : pathOf(binding, field);
    if (!path) continue;
    const parameter = parameters.get(dotted(path)) ?? { path, values: [] };
    parameter.values.push([key, text]);
    parameters.set(dotted(path), parameter);
  }
  return parameters.values();
}

function cut(text: string, mark: string): [string] | [string, string] {
  const at = text.indexOf(mark);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

function pathOf(binding: Binding, name: string): FieldPath | undefined {
  const path: DescField[] = [];
  for (const part of name.split(".", MAX_DEPTH + 1)) {
    const message = path.length === 0 ? binding.method.input : innerMessage(lastOf(path));
    if (!message) throw invalid(`the query names ${quoted(name)}, but can name no field inside ${dotted(path)}`);
    const field = fieldNamed(message, part);
    if (!field) return undefined;
    if (path.push(field) > MAX_DEPTH) throw invalid(`its query names a field over ${MAX_DEPTH} deep`);
    if (isBound(binding, path)) return undefined;
  }
  if (displacesVariable(binding, path)) throw invalid(`${dotted(path)} is in one oneof with a field of the path`);
  return path;
}

function addParameter(fields: UrlFields, { path, values }: Parameter): void {
  const field = lastOf(path);
  const name = dotted(path);
  if (!fitsInText(field)) throw invalid(`${name} holds ${field.message?.typeName}, which is not one query parameter`);
  const isMap = field.fieldKind === "map";
  if (values.some(([key]) => (key !== undefined) !== isMap))
    throw invalid(isMap ? `${name} is a map; write ${name}[key]=value` : `${name} is not a map, and takes no [key]`);
  if (isMap) {
    const entries = new Map<string, JsonValue>();
    for (const [key = "", text] of values)
      entries.set(mapKeyFrom(field.mapKey, key, name), valueFrom(field, text, name));
    if (entries.size < values.length) throw invalid(`the query gives a key of ${name} twice`);
    fields.overrides.push({ path, json: Object.fromEntries(entries) });
  } else if (field.fieldKind === "list") {
    fields.overrides.push({ path, json: values.map(([, text]) => valueFrom(field, text, name)) });
  } else {
    if (values.length > 1) throw invalid(`the query gives ${name} twice, and it is not a list`);
    addSingle(fields, path, values[0]?.[1] as string);
  }
}

function addSingle({ overrides, masks }: UrlFields, path: FieldPath, text: string): void {
  const field = lastOf(path);
  const isMask = field.message?.typeName === "google.protobuf.FieldMask";
  // An empty mask holds its place, so that the body's is dropped and a oneof's rules apply.
  overrides.push({ path, json: isMask ? "" : valueFrom(field, text, dotted(path)) });
  if (isMask && text !== "") masks.push({ path, paths: text.split(",") });
}
