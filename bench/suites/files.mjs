// `wirebeat customers import` and `export`, at two sizes.
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { generate, scratchFile, serve } from "../processes.mjs";
import { table, whole } from "../report.mjs";
import { madeUpCustomer } from "./customers.mjs";

/** Returns the command's output, its seconds and its peak megabytes. */
async function timed(args) {
  const report = scratchFile();
  const hook = `import{writeFileSync as w}from"node:fs";process.on("exit",()=>w("${report}",String(process.resourceUsage().maxRSS)))`;
  const startedAt = performance.now();
  const output = await generate(process.execPath, [
    "--import",
    `data:text/javascript,${hook}`,
    "dist/src/cli/main.js",
    "customers",
    ...args,
  ]);
  return [
    output,
    ((performance.now() - startedAt) / 1000).toFixed(1),
    whole(Number(readFileSync(report, "utf8")) / 1024),
  ];
}

export default async function run() {
  const rows = [];
  for (const count of [100_000, 1_000_000]) {
    const [source, copy, server] = [scratchFile(), scratchFile(), await serve()];
    writeFileSync(source, "First Name,Last Name,E-mail,Number,Street,City,Country\n");
    for (let done = 0; done < count; done += 10_000) {
      const customers = Array.from({ length: 10_000 }, (_, index) => madeUpCustomer(done + index));
      appendFileSync(
        source,
        customers.map(({ address, ...own }) => `${Object.values({ ...own, ...address })}\n`).join(""),
      );
    }
    const [summary, ...imported] = await timed(["import", source, "--target", server.address]);
    const [, ...exported] = await timed(["export", copy, "--target", server.address]);
    if (!summary.startsWith(`${count} created`) || readFileSync(copy, "latin1").split("\n").length !== count + 2)
      throw new Error("rows are missing");
    rows.push([whole(count), ...imported, ...exported, whole(server.peakMemory())]);
    await server.stop();
  }
  table("Customer files, on SQLite", ["rows", "import s", "its MB", "export s", "its MB", "server MB"], rows);
}
