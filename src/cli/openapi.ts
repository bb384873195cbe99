import { resolve, sep } from "node:path";
import type { DescService } from "@bufbuild/protobuf";
import type { Command } from "commander";
import { openApiDocument } from "../contract/openapi/document.js";
import { RouteTable } from "../contract/rest/route-table.js";
import { definedRoutes, describedRoutes } from "../contract/rest/service-routes.js";
import { type LocalService, readServices } from "./local-services.js";
import { print } from "./output.js";
import { addImportPathFlag } from "./remote/local-schema.js";

export function addOpenApiCommand(program: Command): void {
  addImportPathFlag(program.command("openapi"))
    .description("print a contract's OpenAPI 3.1 document")
    .argument("<contract...>", ".proto files, a descriptor set, or a .ts or .js file that exports services; it is run")
    .action(async (paths: string[], { importPath = [] }: { importPath?: string[] }) => {
      const contract = await readServices(paths, importPath);
      const services = contract.services.filter(({ desc }) => !isOnlyImported(desc, paths));
      if (services.length === 0) throw new Error(`there is no service in ${paths.join(", ")}`);
      const document = openApiDocument({ services, routes: routesOf(services), registry: contract.registry });
      await print(JSON.stringify(document, null, 2));
    });
}

/** A file may import another for its messages, as many do google/longrunning/operations.proto. */
function isOnlyImported({ file }: DescService, paths: readonly string[]): boolean {
  const files = paths.filter((path) => /\.proto$/i.test(path)).map((path) => resolve(path).replaceAll(sep, "/"));
  return files.length > 0 && !files.some((path) => path.endsWith(`/${file.proto.name}`));
}

function routesOf(services: readonly LocalService[]): RouteTable {
  const table = new RouteTable();
  const faults = services.flatMap(({ desc, definition }) => {
    const routes = definition ? definedRoutes(definition, desc, new Map(), table) : describedRoutes(desc, table);
    for (const binding of routes.bindings) table.add(binding);
    return routes.faults;
  });
  if (faults.length > 0) throw new Error(["these REST routes cannot be served:", ...faults].join("\n  "));
  return table;
}
