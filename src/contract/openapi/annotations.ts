// The custom options that the document shows. They are read by the contract's own declarations of them.

import {
  type DescField,
  type DescMessage,
  type DescOneof,
  getOption,
  hasOption,
  type Message,
  type Registry,
  toJson,
} from "@bufbuild/protobuf";

/** The rules for one type, such as buf.validate.StringRules, in JSON. A 64-bit number is text there. */
export type TypeRules = Readonly<Record<string, unknown>>;

/** buf.validate.FieldRules in JSON. Those for a type are under its name in lower case. */
export interface FieldRules {
  readonly required?: boolean;
  readonly ignore?: string;
  readonly repeated?: TypeRules & { readonly items?: FieldRules };
  readonly map?: TypeRules & { readonly keys?: FieldRules; readonly values?: FieldRules };
  readonly [type: string]: unknown;
}

interface MessageRules {
  readonly oneof?: readonly { readonly fields?: readonly string[] }[];
}

export const IGNORE_ALWAYS = "IGNORE_ALWAYS";
export const IGNORE_IF_ZERO = "IGNORE_IF_ZERO_VALUE";

export class Annotations {
  readonly #registry: Registry;

  constructor(registry: Registry) {
    this.#registry = registry;
  }

  /** The names of its google.api.field_behavior, such as REQUIRED. */
  behaviorsOf(field: DescField): string[] {
    const option = this.#registry.getExtension("google.api.field_behavior");
    if (option?.fieldKind !== "list" || !hasOption(field, option)) return [];
    return (getOption(field, option) as number[]).flatMap((number) => option.enum?.value[number]?.name ?? []);
  }

  rulesOf(field: DescField): FieldRules | undefined {
    const rules = this.#read<FieldRules>(field, "buf.validate.field");
    const groups = rules && this.#read<MessageRules>(field.parent, "buf.validate.message")?.oneof;
    // A message's `oneof` rule lets its fields be unset.
    return groups?.some(({ fields }) => fields?.includes(field.name)) ? { ignore: IGNORE_IF_ZERO, ...rules } : rules;
  }

  needsMember(oneof: DescOneof): boolean {
    return this.#read<FieldRules>(oneof, "buf.validate.oneof")?.required === true;
  }

  #read<Rules>(desc: DescField | DescOneof | DescMessage, name: string): Rules | undefined {
    const option = this.#registry.getExtension(name);
    if (option?.fieldKind !== "message" || !hasOption(desc, option)) return undefined;
    try {
      return toJson(option.message, getOption(desc, option) as Message) as Rules;
    } catch {
      // JSON cannot spell every mask or time that a rule may name. Without those rules a schema is still true.
      return undefined;
    }
  }
}
