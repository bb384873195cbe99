// Works out which part of a build is the toolkit. src/cli/init/pack-toolkit.ts packs that part, and needs no build tool to do so.

const FULL_COMMAND = "src/cli/main.js";

/** The toolkit's package.json, the paths that only the service needs, and the files that take another's place. */
export function toolkitRecord({ scripts, devDependencies, optionalDependencies, allowScripts, ...manifest }, output) {
  const chunks = output.filter(({ type }) => type === "chunk");
  const reached = new Set(chunks.filter(({ isEntry, fileName }) => isEntry && fileName !== FULL_COMMAND));
  for (const { imports, dynamicImports } of reached) {
    for (const chunk of chunks) if ([...imports, ...dynamicImports].includes(chunk.fileName)) reached.add(chunk);
  }

  // It depends on whatever its code loads, and on nothing that only the service needs.
  const code = [...reached].map((chunk) => chunk.code).join("\n");
  const isLoaded = ([name]) => code.includes(`require("${name}")`) || code.includes(`require("${name}/`);
  const loaded = Object.entries(manifest.dependencies).filter(isLoaded);
  // Trace export would take it past its size, so a service that wants it installs those packages itself.
  const isForTraces = ([name]) => name.startsWith("@opentelemetry/") && name !== "@opentelemetry/api";
  const dependencies = Object.fromEntries(loaded.filter((each) => !isForTraces(each)));
  const forTraces = (value) => Object.fromEntries(loaded.filter(isForTraces).map(([name]) => [name, value]));
  // Any version, so that it installs beside whichever SDK a program already has.
  const peerDependencies = { ...manifest.peerDependencies, ...forTraces("*") };
  const peerDependenciesMeta = { ...manifest.peerDependenciesMeta, ...forTraces({ optional: true }) };

  // So would the TypeScript sources. The source maps still name their lines.
  const files = manifest.files.filter((folder) => folder !== "src" && folder !== "gen");

  return {
    manifest: { ...manifest, files, dependencies, peerDependencies, peerDependenciesMeta },
    leftOut: [
      "dist/src/service",
      "dist/esm/src/service",
      ...chunks
        .filter((each) => !reached.has(each))
        .flatMap(({ fileName }) => [`dist/${fileName}`, `dist/${fileName}.map`]),
    ],
    renamed: { "dist/src/cli/toolkit-main.js": `dist/${FULL_COMMAND}` },
  };
}
