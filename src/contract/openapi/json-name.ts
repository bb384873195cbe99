import type { DescField } from "@bufbuild/protobuf";
import { messageTypeOf } from "../described.js";
import { fieldNumbered, namesOf } from "../json/layout.js";
import { DECLARATION } from "../kinds.js";

/** The name that the JSON codec writes, which is not the descriptor's where two fields would share that. */
export function jsonNameOf({ parent, number }: DescField): string {
  const declaration = messageTypeOf(parent)[DECLARATION];
  return namesOf(declaration).written.get(fieldNumbered(declaration, number)) as string;
}
