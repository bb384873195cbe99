import type { Choice } from "./choices.js";
import { COLUMNS } from "./columns.js";
import { Layout } from "./layout.js";

/** How far down a header may stand. */
export const MAX_HEADER_LINE = 100;

/** A line or row that may be the header. */
export interface Candidate {
  readonly place: string;
  readonly names: readonly string[];
}

/** The first candidate that names the required columns. Without one, it says what the nearest lacks. */
export function pickHeader<Found extends Candidate>(
  candidates: Iterable<Found>,
  choices: readonly Choice[],
): Found & { layout: Layout } {
  let closest: { place: string; layout: Layout } | undefined;
  for (const candidate of candidates) {
    const { place, names } = candidate;
    const layout = new Layout(names, choices);
    if (layout.missing.length > 0) {
      if (layout.uses.length > (closest?.layout.uses.length ?? 0)) closest = { place, layout };
    } else if (layout.clash) {
      const [one, other] = layout.clash.map(({ name }) => name);
      const remedy = one === other ? "remove one" : `remove one, or add --column ${JSON.stringify(`${other}=ignore`)}`;
      throw new Error(
        `${place}: the columns ${JSON.stringify(one)} and ${JSON.stringify(other)} both mean ${layout.clash[0].field}; ${remedy}`,
      );
    } else {
      return { ...candidate, layout };
    }
  }
  const advice = `name the columns ${COLUMNS.join(", ")}, or say which is which with --column "Their header=${closest?.layout.missing[0] ?? "email"}"`;
  if (!closest) throw new Error(`no line near line 1 is a header; ${advice}`);
  throw new Error(`${closest.place}: the header has no column for ${closest.layout.missing.join(" or ")}; ${advice}`);
}

/** Headers repeat where files were joined. One with other columns throws, since the rows below it would be misread. */
export function repeatsHeader(
  record: Candidate,
  header: Candidate & { layout: Layout },
  choices: readonly Choice[],
): boolean {
  const layout = new Layout(record.names, choices);
  if (layout.missing.length > 0) return false;
  const shapeOf = ({ uses }: Layout): string => uses.map((use) => [use.index, use.field, use.address]).join();
  if (shapeOf(layout) === shapeOf(header.layout)) return true;
  throw new Error(
    `${record.place} is a second header, with other columns than ${header.place}; import each part by itself`,
  );
}
