import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { type Rule, rule } from "../../core/options.js";
import { Slicer } from "./slices.js";
import { type Check, UNEXPLAINED, WHOLE, worded } from "./validated.js";

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Verdict = { readonly issues?: readonly Issue[] | undefined };

/** What zod, valibot and others implement: see standardschema.dev. */
export interface StandardSchema {
  readonly "~standard": { validate(value: unknown): Verdict | Promise<Verdict> };
}

export const aStandardSchema: Rule = rule(
  "a Standard Schema, such as one from zod or valibot",
  (value) => typeof (value as Partial<StandardSchema> | null)?.["~standard"]?.validate === "function",
);

// A schema cannot be told to stop, and an issue takes hundreds of bytes. This many of them do no harm.
const AFFORDABLE_ISSUES = 50_000;
const VALUES_IN_SLICE = 5000;

export function schemaCheck(schema: StandardSchema, describe: () => DescMessage | undefined): Check {
  return async (request) => {
    const issues = (await floodOfIssues(schema, request)) ?? (await schema["~standard"].validate(request)).issues;
    if (!issues) return [];
    if (issues.length === 0) return [UNEXPLAINED];
    return worded(issues, (issue) => ({
      field: spell(keysOf(issue), describe()) || WHOLE,
      description: issue.message,
    }));
  };
}

/**
 * Tries a large request slice by slice, to find out whether it has too many issues to be tried whole. A few issues
 * prove nothing, since a rule may compare one part with another that the slice lacks.
 */
async function floodOfIssues(schema: StandardSchema, request: unknown): Promise<Issue[] | undefined> {
  const slicer = new Slicer(request, VALUES_IN_SLICE);
  if (slicer.weight <= AFFORDABLE_ISSUES) return undefined;
  const found: Issue[] = [];
  for (const { value, locate } of slicer.slices()) {
    let verdict: Verdict;
    try {
      verdict = await schema["~standard"].validate(value);
    } catch {
      // A refinement may count on what was left out.
      continue;
    }
    for (const issue of verdict.issues ?? []) {
      const path = locate(keysOf(issue)) as PropertyKey[] | undefined;
      if (path && found.push({ message: issue.message, path }) > AFFORDABLE_ISSUES) return found;
    }
  }
  return undefined;
}

function keysOf({ path = [] }: Issue): PropertyKey[] {
  return Array.from(path, (step) => (typeof step === "object" ? step.key : step));
}

/** A path of properties as the .proto file spells it, as far as its descriptors are known. */
function spell(path: readonly PropertyKey[], top: DescMessage | undefined): string {
  let text = "";
  let message = top;
  let collection: DescField | undefined;
  for (const key of path) {
    const field = collection
      ? undefined
      : message?.fields.find(({ localName, name }) => key === localName || key === name);
    if (collection || typeof key === "number")
      text += `[${typeof key === "string" ? JSON.stringify(key) : String(key)}]`;
    else text += `${text && "."}${field?.name ?? String(key)}`;
    message = (collection ?? field)?.message;
    collection = field?.fieldKind === "list" || field?.fieldKind === "map" ? field : undefined;
  }
  return text;
}
