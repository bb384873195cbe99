// Generates the code that makes a decoded message, `m`, from the values of its properties.

import type { DeclaredField } from "../kinds.js";
import { defaultsOf, fallbackProperty, hasFallback } from "./layout.js";
import { quote, type Source } from "./source.js";

export interface Property {
  /** Of a oneof, its first member. */
  readonly field: DeclaredField;
  /** An expression. For a field with a default, a variable that is undefined if it is not set. */
  readonly value: string;
}

/**
 * A plain object can be given a default that is not enumerable only by a call into the runtime, which takes many times
 * as long as decoding. So only this many of one decoding are plain, and the rest inherit their defaults.
 */
const MOST_PLAIN = 100;

const keyOf = ({ field }: Property): string => quote(field.oneof?.key ?? field.key);
/** Assigning to that one key, or giving it plainly in a literal, sets the prototype. */
const isProto = (property: Property): boolean => keyOf(property) === '"__proto__"';

function assignment(target: string, property: Property, value: string): string {
  const key = keyOf(property);
  return isProto(property) ? `define(${target}, ${key}, ${value});` : `${target}[${key}] = ${value};`;
}

export function construction(properties: readonly Property[], source: Source): string {
  const always = properties.filter(({ field }) => !hasFallback(field));
  const defaulted = properties.filter(({ field }) => hasFallback(field));
  const entries = always.map((each) => `${isProto(each) ? `[${keyOf(each)}]` : keyOf(each)}: ${each.value}`);
  const literal = `{ ${entries.join(", ")} }`;
  if (defaulted.length === 0) return `const m = ${literal};`;

  const Inheriting = source.declare(`Object.assign(
    function (values) { ${always.map((each, index) => assignment("this", each, `values[${index}]`)).join(" ")} },
    { prototype: ${source.constant(defaultsOf(defaulted.map(({ field }) => field)))} },
  )`);
  const defined = defaulted.map(
    (each) => `if (${each.value} !== undefined) define(m, ${keyOf(each)}, ${each.value});
      else Object.defineProperty(m, ${keyOf(each)}, ${source.constant(fallbackProperty(each.field))});`,
  );
  const assigned = defaulted.map((each) => `if (${each.value} !== undefined) ${assignment("m", each, each.value)}`);
  return `let m;
    if (r.withDefaults++ < ${MOST_PLAIN}) { m = ${literal}; ${defined.join("\n")} }
    else { m = new ${Inheriting}([${always.map(({ value }) => value).join()}]); ${assigned.join("\n")} }`;
}
