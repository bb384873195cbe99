import { type DescEnum, type DescField, type DescMessage, type DescOneof, ScalarType } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import { reaching } from "../reaching.js";
import type { FieldPath } from "../rest/fields.js";
import { type Annotations, type FieldRules, IGNORE_ALWAYS, IGNORE_IF_ZERO } from "./annotations.js";
import { enumSchema, isNullValue, keySchema, ownSchema, scalarOf, urlSchema } from "./forms.js";
import { jsonNameOf } from "./json-name.js";
import { type Json, type Schema, unlessEmpty } from "./json-schema.js";
import { commentText, notesOf } from "./notes.js";
import { orZero, type Ruled, ruledEnum, ruledList, ruledMap, ruledScalar } from "./rules.js";

/**
 * Where a value is. Nothing checks a response against rules, so its schemas have none. A "patch" is a request with a
 * field mask, which need not repeat the fields that are REQUIRED.
 */
export type Use = "response" | "request" | "patch" | "url";

export interface FieldSchema {
  readonly schema: Schema;
  readonly required: boolean;
}

/** The schemas of messages and fields, and the components that they refer to. */
export class Schemas {
  readonly #annotations: Annotations;
  readonly #makers = new Map<string, () => Schema>();
  readonly #hasRules: (message: DescMessage) => boolean;
  readonly #hasRequired: (message: DescMessage) => boolean;

  constructor(annotations: Annotations) {
    this.#annotations = annotations;
    this.#hasRules = reaching(
      ({ fields, oneofs }) =>
        fields.some((field) => annotations.rulesOf(field)) || oneofs.some((oneof) => annotations.needsMember(oneof)),
    );
    this.#hasRequired = reaching(({ fields }) => fields.some((field) => this.#isMarkedRequired(field)));
  }

  /** Those that have been referred to so far, by name. */
  components(): Json {
    const made: [string, Schema][] = [];
    // The loop also visits what it adds.
    for (const [name, make] of this.#makers) made.push([name, make()]);
    return Object.fromEntries(made.sort(([one], [other]) => (one < other ? -1 : 1)));
  }

  /** A name with a hyphen cannot be that of a contract's type. */
  named(name: string, make: () => Schema): Schema {
    if (!this.#makers.has(name)) this.#makers.set(name, make);
    return { $ref: `#/components/schemas/${name}` };
  }

  /** `filled` are the fields that the request's path gives, which the schema leaves out. */
  message(desc: DescMessage, use: Use, filled: readonly FieldPath[] = []): Schema {
    const own = ownSchema(desc);
    if (own) return this.named(desc.typeName, () => own);
    if (filled.length > 0) return this.#object(desc, use, filled);
    return this.named(desc.typeName + this.#suffixOf(desc, use), () => this.#object(desc, use, []));
  }

  /** A message has a second schema only where that would differ. */
  #suffixOf(desc: DescMessage, use: Use): string {
    if (use === "response") return "";
    if (use === "request") return this.#hasRules(desc) || this.#hasRequired(desc) ? "-Input" : "";
    if (this.#hasRequired(desc)) return "-Patch";
    return this.#hasRules(desc) ? "-Input" : "";
  }

  /** Of the field's whole value. `filled` are paths inside it. */
  field(field: DescField, use: Use, filled: readonly FieldPath[] = []): FieldSchema {
    if (field.fieldKind === "message" && filled.length > 0) {
      const schema = this.message(field.message, use, filled);
      return { schema, required: schema.required !== undefined };
    }
    const rules = (use !== "response" && this.#annotations.rulesOf(field)) || {};
    const implicit = field.presence === Presence.IMPLICIT;
    const demanded = isDemanded(rules);
    const value = this.#whole(field, use, inForce(rules), implicit && demanded);
    const { schema, takesZero } = implicit && !demanded && rules.ignore === IGNORE_IF_ZERO ? orZero(value) : value;
    return { schema, required: this.isRequired(field, use) || (implicit && !takesZero) };
  }

  /** Whether the contract says so in as many words. A rule that refuses zero has the same effect. */
  isRequired(field: DescField, use: Use): boolean {
    if (field.presence === Presence.LEGACY_REQUIRED) return true;
    if (use === "response") return false;
    return isDemanded(this.#annotations.rulesOf(field) ?? {}) || (use !== "patch" && this.#isMarkedRequired(field));
  }

  /** One in a oneof is required only if that member is the one that is chosen. */
  #isMarkedRequired(field: DescField): boolean {
    return !field.oneof && this.#annotations.behaviorsOf(field).includes("REQUIRED");
  }

  #whole(field: DescField, use: Use, rules: FieldRules, nonZero: boolean): Ruled {
    const element = (own: FieldRules = rules.ignore === IGNORE_ALWAYS ? rules : {}): Schema =>
      // A mask stops at lists and maps, so what they hold is whole.
      elementSchema(own, (applied) => this.#single(field, use === "patch" ? "request" : use, applied, false));
    if (field.fieldKind === "list") return ruledList(element(rules.repeated?.items), rules.repeated ?? {}, nonZero);
    if (field.fieldKind !== "map") return this.#single(field, use, rules, nonZero);
    const keyRules = field.mapKey === ScalarType.STRING ? rules.map?.keys : undefined;
    const keys = keyRules && elementSchema(keyRules, (applied) => ruledScalar(ScalarType.STRING, applied, false));
    return ruledMap(keys ?? keySchema(field.mapKey), element(rules.map?.values), rules.map ?? {}, nonZero);
  }

  #single(field: DescField, use: Use, rules: FieldRules, nonZero: boolean): Ruled {
    const scalar = scalarOf(field);
    if (scalar !== undefined) return ruledScalar(scalar, rules, nonZero);
    const free = (schema: Schema): Ruled => ({ schema, zero: {}, takesZero: true });
    if (field.message && use === "url") return free(urlSchema(field.message));
    if (field.message) return free(this.message(field.message, rules.ignore === IGNORE_ALWAYS ? "response" : use));
    const type = field.enum as DescEnum;
    const isNarrowed = use === "url" || (!isNullValue(type) && (nonZero || rules.enum !== undefined));
    return isNarrowed ? ruledEnum(type, rules, nonZero) : free(this.named(type.typeName, () => enumSchema(type)));
  }

  #object(desc: DescMessage, use: Use, filled: readonly FieldPath[]): Schema {
    const taken = filled.map(([first]) => first);
    const isTaken = (oneof: DescOneof | undefined): boolean => taken.some((field) => oneof && field?.oneof === oneof);
    const members = desc.fields.flatMap((field) => {
      const inside = filled.filter(([first]) => first === field).map((path) => path.slice(1));
      const isLeftOut = inside.length > 0 ? inside.some((path) => path.length === 0) : isTaken(field.oneof);
      return isLeftOut ? [] : { field, ...this.field(field, use, inside) };
    });
    const choices = desc.oneofs.flatMap((oneof) =>
      isTaken(oneof) ? [] : choiceSchema(oneof, use !== "response" && this.#annotations.needsMember(oneof)),
    );
    return {
      ...notesOf(desc),
      type: "object",
      properties: Object.fromEntries(
        members.map(({ field, schema }) => [jsonNameOf(field), { ...schema, ...this.#marksOf(field) }]),
      ),
      required: unlessEmpty(members.filter(({ required }) => required).map(({ field }) => jsonNameOf(field))),
      allOf: unlessEmpty(choices),
    };
  }

  #marksOf(field: DescField): Json {
    const behaviors = this.#annotations.behaviorsOf(field);
    return {
      ...notesOf(field),
      readOnly: behaviors.includes("OUTPUT_ONLY") || undefined,
      writeOnly: behaviors.includes("INPUT_ONLY") || undefined,
      "x-field-behavior": unlessEmpty(behaviors),
    };
  }
}

function inForce(rules: FieldRules): FieldRules {
  return rules.ignore === IGNORE_ALWAYS ? { ignore: IGNORE_ALWAYS } : rules;
}

function isDemanded(rules: FieldRules): boolean {
  return inForce(rules).required === true;
}

/** Of an item, a key or a map's value. */
function elementSchema(rules: FieldRules, apply: (rules: FieldRules) => Ruled): Schema {
  const value = apply(inForce(rules));
  return (rules.ignore === IGNORE_IF_ZERO ? orZero(value) : value).schema;
}

/** As a condition, which generators of types pass over. They make a useless union of a bare `oneOf`. */
function choiceSchema(oneof: DescOneof, needsMember: boolean): Schema | [] {
  const names = oneof.fields.map(jsonNameOf);
  if (names.length < 2 && !needsMember) return [];
  const each = names.map((name) => ({ required: [name] }));
  const rule = `${needsMember ? "Exactly" : "At most"} one of ${names.map((name) => `\`${name}\``).join(", ")} is set.`;
  return {
    description: `${commentText(oneof)} ${rule}`.trim(),
    not: { ...(!needsMember && { anyOf: each }), not: { oneOf: each } },
  };
}
