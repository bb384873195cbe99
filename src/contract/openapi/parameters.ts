import { type FieldPath, lastOf } from "../rest/fields.js";
import { queryFields } from "../rest/query-fields.js";
import { isOneSegment } from "../rest/template.js";
import { jsonNameOf } from "./json-name.js";
import type { Json } from "./json-schema.js";
import { notesOf } from "./notes.js";
import { type Place, type Segment, shown } from "./paths.js";
import type { Schemas } from "./schemas.js";

const nameOf = (path: FieldPath): string => path.map(jsonNameOf).join(".");

export function parametersOf(place: Place, schemas: Schemas): Json[] {
  return [
    ...place.segments.filter(({ wildcard }) => wildcard).map((segment) => pathParameter(segment, place, schemas)),
    ...queryFields(place.binding).map((path) => queryParameter(path, schemas)),
  ];
}

function pathParameter({ text: name, wildcard, variable }: Segment, place: Place, schemas: Schemas): Json {
  const parameter = { name, in: "path", required: true, schema: { type: "string", minLength: 1 } };
  if (!variable) return { ...parameter, description: "Any text. It fills no field." };
  const field = lastOf(variable.path);
  const fieldName = nameOf(variable.path);
  if (isOneSegment(place.binding.template, variable)) {
    const notes = notesOf(field, name !== fieldName && `It fills \`${fieldName}\`.`);
    return { ...parameter, ...notes, schema: schemas.field(field, "url").schema };
  }
  const whole = place.segments.filter((segment) => segment.variable === variable).map(shown);
  const slashes = wildcard === "**" ? " It may be several segments, if the slashes between them are not escaped." : "";
  return { ...parameter, ...notesOf(field, `\`${fieldName}\` is \`${whole.join("/")}\`.${slashes}`) };
}

function queryParameter(path: FieldPath, schemas: Schemas): Json {
  const field = lastOf(path);
  const { schema, required } = schemas.field(field, "url");
  return {
    name: nameOf(path),
    in: "query",
    ...notesOf(field),
    required: (required && path.slice(0, -1).every((outer) => schemas.isRequired(outer, "url"))) || undefined,
    ...(field.fieldKind === "map" && { style: "deepObject", explode: true }),
    schema,
  };
}
