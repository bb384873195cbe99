import { type Commentable, commentOf } from "../comments.js";
import type { Json } from "./json-schema.js";

export function paragraphs(...texts: readonly (string | false | undefined)[]): string | undefined {
  return texts.filter(Boolean).join("\n\n") || undefined;
}

export function commentText(desc: Commentable): string {
  return commentOf(desc).join("\n").trim();
}

/** An element's comment, followed by `more`, and its deprecation. */
export function notesOf(desc: Commentable, ...more: readonly (string | false | undefined)[]): Json {
  const description = paragraphs(commentText(desc), ...more);
  return { ...(description && { description }), ...(desc.deprecated && { deprecated: true }) };
}
