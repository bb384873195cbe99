import type { Command } from "commander";
import { repeated } from "../../flags/flag-table.js";
import { aName, anOrigin, parseFlag } from "../../flags/values.js";
import { createServer, runWorkers } from "../../index.js";
import { stateOf } from "../../server/server.js";
import { readServices } from "../local-services.js";
import { print } from "../output.js";
import { addImportPathFlag } from "../remote/local-schema.js";
import { readAnswers } from "./answers.js";
import { addMockService } from "./service.js";

interface MockFlags {
  listen: string;
  answers?: string;
  importPath?: string[];
  corsOrigin?: string[];
  httpHost?: string[];
}

export function addMockCommand(program: Command): void {
  addImportPathFlag(program.command("mock"))
    .description("serve any contract with made-up answers, as gRPC and over HTTP, and log the calls")
    .argument("<contract...>", ".proto files, a descriptor set, or a .ts or .js file that exports services; it is run")
    .option("--listen <address>", "host:port or unix:PATH; port 0 takes a free one", "127.0.0.1:50051")
    .option("--answers <file>", "a JSON file of answers, by method")
    .option(
      "--cors-origin <origin>",
      "a site whose pages may call, such as http://localhost:5173; repeatable",
      repeated,
    )
    .option("--http-host <name>", "a host name by which it is reached, besides localhost; repeatable", repeated)
    .action(serveMock);
}

async function serveMock(paths: string[], flags: MockFlags): Promise<void> {
  const http = {
    allowedOrigins: (flags.corsOrigin ?? []).map((text) => parseFlag("--cors-origin", anOrigin, text)),
    allowedHosts: (flags.httpHost ?? []).map((text) => parseFlag("--http-host", aName, text)),
  };
  const contract = await readServices(paths, flags.importPath ?? []);
  if (contract.services.length === 0) throw new Error(`there is no service to mock in ${paths.join(", ")}`);
  const answers = flags.answers === undefined ? new Map() : await readAnswers(flags.answers, contract);
  await runWorkers(1, async () => {
    const server = createServer({ validator: false });
    for (const service of contract.services) addMockService(server, service, contract.registry, answers);
    // The contract may be someone else's, and `add` has warned of the routes that it left out.
    stateOf(server, "mock").rest.waive();
    const address = await server.listen(flags.listen, { http });
    await print(
      [`Mock is serving on ${address}`, ...contract.services.map(({ desc }) => `  ${desc.typeName}`)].join("\n"),
    );
    return server;
  });
}
