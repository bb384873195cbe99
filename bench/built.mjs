// Where build.mjs puts the files that the benchmark's programs read.
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const BUILT = fileURLToPath(new URL("../.tools/bench", import.meta.url));
export const DESCRIPTORS = join(BUILT, "contract/descriptors.binpb");
export const CERTIFICATE = join(BUILT, "tls/cert.pem");
export const KEY = join(BUILT, "tls/key.pem");
export const orderFile = (name) => join(BUILT, `contract/${name}.binpb`);
