import type { DescMessage, Message } from "@bufbuild/protobuf";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import type { Token } from "./tokens.js";

/** Where something is declared. */
export interface Place {
  readonly first: Token;
  /** The token after its ";" or "{", whose gap holds any trailing comment. */
  readonly after: Token;
  last: Token;
}

export interface OptionStatement {
  readonly at: Token;
  /** `(a.b).c` is the extension `a.b`, then the field `c`. */
  readonly name: readonly { readonly text: string; readonly extension: boolean }[];
  readonly value: readonly Token[];
}

/** A descriptor that can have options. */
export interface Holder extends Message {
  options?: Message | undefined;
}

/** A file as the parser leaves it: its type names are as they were written, and its options are not yet read. */
export interface Draft {
  readonly proto: FileDescriptorProto;
  /** For each descriptor and range. The file's own is that of its package. */
  readonly places: Map<object, Place>;
  readonly imports: { readonly path: string; readonly modifier: string | undefined; readonly at: Token }[];
  readonly options: Map<Holder, { readonly schema: DescMessage; readonly statements: OptionStatement[] }>;
}

/** The key of the place of a file's `syntax` or `edition` statement. */
export const OPENING: object = {};

export function tokenOf(draft: Draft, declared: object): Token {
  return (draft.places.get(declared) as Place).first;
}
