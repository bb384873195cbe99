import { resolve } from "node:path";

/** A program that scripts/install-interop-tools.sh installed. */
export const tool = (name: string) => resolve(".tools/bin", name);
