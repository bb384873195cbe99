// npm run pack:toolkit -- DIR writes a tarball of the library and its commands, without the shipped service.
// It packs what is in dist/, so build first.
import { mkdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { createJiti } from "jiti";

const { packToolkit } = await createJiti(import.meta.url).import("../src/cli/init/pack-toolkit.ts");
const destination = resolve(process.env.INIT_CWD ?? ".", process.argv[2] ?? ".");
const { name, bytes } = packToolkit(resolve("."));
mkdirSync(destination, { recursive: true });
writeFileSync(join(destination, name), bytes);
console.log(join(destination, name));
