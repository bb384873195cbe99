import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { type Aspect, canFail, hasElementRules, ignoresMessages, narrowed } from "./rule-options.js";

/**
 * A message type's rules, dealt out to copies of its descriptor so that a validator can apply them a few at a time.
 * Each copy has all the fields, since an expression may read any, and none has the rules of the messages in them.
 */
export interface RuleParts {
  /** `max_items` and `max_pairs`. */
  readonly sizes: DescMessage;
  /** Those of the message, its oneofs and each field as a whole. */
  readonly own: DescMessage;
  /** For each list or map that has them, the rules for its items, keys and values. */
  readonly elements: ReadonlyMap<DescField, DescMessage>;
  /** The fields whose messages have rules of their own that apply. */
  readonly nested: readonly DescField[];
}

const parts = new WeakMap<DescMessage, RuleParts>();
const ruleless = new WeakMap<DescMessage, DescMessage>();

export function partsOf(desc: DescMessage): RuleParts {
  const known = parts.get(desc);
  if (known) return known;
  const only = (wanted: DescField): DescMessage =>
    withFields(bare(desc), desc, (field) => (field === wanted ? "elements" : "none"));
  const made: RuleParts = {
    sizes: withFields(bare(desc), desc, () => "size"),
    own: withFields({ ...desc }, desc, () => "whole"),
    elements: new Map(desc.fields.filter(hasElementRules).map((field) => [field, only(field)])),
    nested: desc.fields.filter((field) => field.message && canFail(field.message) && !ignoresMessages(field)),
  };
  parts.set(desc, made);
  return made;
}

function bare(desc: DescMessage): DescMessage {
  const oneofs = desc.oneofs.map((oneof) => ({ ...oneof, proto: { ...oneof.proto, options: undefined } }));
  return { ...desc, oneofs, proto: { ...desc.proto, options: undefined } };
}

function withFields(copy: DescMessage, { fields }: DescMessage, aspectOf: (field: DescField) => Aspect): DescMessage {
  return Object.assign(copy, {
    fields: fields.map((field) => ({
      ...narrowed(field, aspectOf(field)),
      message: field.message && withoutRules(field.message),
    })),
  });
}

function withoutRules(desc: DescMessage): DescMessage {
  const known = canFail(desc) ? ruleless.get(desc) : desc;
  if (known) return known;
  const copy = bare(desc);
  // Before its fields, which may lead back to it.
  ruleless.set(desc, copy);
  return withFields(copy, desc, () => "none");
}
