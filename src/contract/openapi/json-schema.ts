/** An object of the document. A member that is undefined is left out of its text. */
export type Json = Readonly<Record<string, unknown>>;

/** A JSON Schema of 2020-12, as OpenAPI 3.1 has them. */
export type Schema = Json;

/** What satisfies them all. It is one flat schema, but for those that would repeat a keyword. */
export function meet(...schemas: readonly Schema[]): Schema {
  let flat: Schema = {};
  const apart: Schema[] = [];
  for (const schema of schemas) {
    if (Object.keys(schema).some((keyword) => keyword in flat)) apart.push(schema);
    else flat = { ...flat, ...schema };
  }
  return apart.length > 0 ? { ...flat, allOf: apart } : flat;
}

export function unlessEmpty<Item>(list: readonly Item[]): readonly Item[] | undefined {
  return list.length > 0 ? list : undefined;
}
