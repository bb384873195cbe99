import { create } from "@bufbuild/protobuf";
import { type SourceCodeInfo, SourceCodeInfoSchema } from "@bufbuild/protobuf/wkt";
import { type Draft, OPENING } from "./draft.js";
import type { Element } from "./elements.js";
import type { Token } from "./tokens.js";

interface Comments {
  /** Belongs to the declaration before the gap. */
  trailing?: string;
  detached: string[];
  leading?: string;
}

const PIECE = /\/\/([^\n]*\n?)|\/\*([\s\S]*?)\*\/[^\S\n]*\n?|\n/g;
// In descriptor.proto: FileDescriptorProto's package, syntax and edition.
const [PACKAGE, SYNTAX, EDITION] = [2, 12, 14];

/** The comments of a file's declarations. Those without any get no entry. */
export function sourceInfoOf(draft: Draft, elements: readonly Element[]): SourceCodeInfo {
  // A map's entry and a group's field start where the map's field and the group's message do.
  const owners = new Map<Token, { proto: object; path: readonly number[] }>();
  const statements = [
    { proto: OPENING, path: [draft.proto.syntax === "editions" ? EDITION : SYNTAX], kind: "opening" },
    { proto: draft.proto, path: [PACKAGE], kind: "package" },
  ] as const;
  for (const element of [...statements, ...elements]) {
    const first = draft.places.get(element.proto)?.first;
    if (first && (!owners.has(first) || (element.kind === "message" && !element.proto.options?.mapEntry))) {
      owners.set(first, element);
    }
  }
  const location = [...owners.values()].flatMap(({ proto, path }) => {
    const place = draft.places.get(proto);
    if (!place) return [];
    const { first, after, last } = place;
    const { leading, detached } = commentsBefore(first);
    const { trailing } = commentsBefore(after);
    if (leading === undefined && trailing === undefined && detached.length === 0) return [];
    const span = [first.line, first.column, ...(last.line > first.line ? [last.line] : []), last.column + 1];
    return {
      path: [...path],
      span,
      leadingComments: leading,
      trailingComments: trailing,
      leadingDetachedComments: detached,
    };
  });
  return create(SourceCodeInfoSchema, { location });
}

/** Shares out a gap's comments by the rules that descriptor.proto gives for SourceCodeInfo. */
function commentsBefore({ gap, kind, text, startsFile }: Token): Comments {
  const comments: Comments = { detached: [] };
  if (!gap.includes("/")) return comments;
  const pieces = [...gap.matchAll(PIECE)];
  const [first] = pieces;
  let mayTrail = !startsFile;
  let sameLine = !startsFile;
  let open: { text: string; ofLines: boolean } | undefined;
  const close = (): void => {
    if (!open) return;
    if (mayTrail) comments.trailing = open.text;
    else comments.detached.push(open.text);
    [open, mayTrail] = [undefined, false];
  };
  for (const [whole, ofLine, ofBlock] of pieces) {
    if (ofLine !== undefined && open?.ofLines) open.text += ofLine;
    else {
      close();
      if (whole !== "\n")
        open = { text: ofLine ?? ofBlock?.replace(/\n[^\S\n]*\*?/g, "\n") ?? "", ofLines: ofLine !== undefined };
      else if (!sameLine) mayTrail = false;
    }
    if (sameLine) {
      // buf leaves this line's end out, where protoc keeps it.
      if (open?.ofLines) open.text = open.text.slice(0, -1);
      close();
      sameLine = false;
    }
  }
  if (kind === "end" || text === "}") close();
  if (open) comments.leading = open.text;
  // A lone comment that has a token before it and after it on its own lines could be about either.
  const squeezed = pieces.length === 1 && !first?.[0].endsWith("\n") && !startsFile;
  const lone = comments.trailing ?? comments.leading;
  return squeezed && kind !== "end" && lone !== undefined ? { detached: [lone] } : comments;
}
