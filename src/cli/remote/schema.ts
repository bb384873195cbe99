import type { DescMessage, DescMethod, FileRegistry } from "@bufbuild/protobuf";
import type { Printable } from "../../contract/print.js";

/** What is known of a server's contracts. */
export abstract class Schema {
  abstract readonly registry: FileRegistry;
  /** Whose word it is, for errors. */
  protected abstract readonly origin: string;

  abstract services(): Promise<string[]>;

  /** Adds a symbol's file and its imports to the registry. Returns why it could not, if so. */
  abstract load(symbol: string): Promise<string | undefined>;

  /** A service, message or enum, or a method written with a slash or a dot. */
  async find(symbol: string): Promise<Printable> {
    const name = symbol.replace(/^[./]/, "").replace("/", ".");
    const problem = await this.load(name);
    const found = this.registry.get(name);
    if (found && found.kind !== "extension") return found;

    const dot = name.lastIndexOf(".");
    if (problem && dot > 0) await this.load(name.slice(0, dot));
    const service = this.registry.getService(name.slice(0, dot));
    const method = service?.methods.find((each) => each.name === name.slice(dot + 1));
    if (method) return method;
    if (service)
      throw new Error(
        `${service.typeName} has no method ${name.slice(dot + 1)}; it has ${service.methods.map((each) => each.name).join(", ")}`,
      );
    const services = await this.services();
    const listed = services.find((each) => name === each || name.startsWith(`${each}.`));
    throw new Error(
      listed
        ? `${this.origin} cannot describe ${listed}: ${await this.load(listed)}`
        : `${this.origin} has no ${symbol}; its services are ${services.join(", ") || "none"}`,
    );
  }

  async method(symbol: string): Promise<DescMethod> {
    const found = await this.find(symbol);
    if (found.kind !== "rpc") throw new Error(`${symbol} is a ${found.kind}; name a method, as package.Service/Method`);
    return found;
  }

  /** Runs a JSON conversion, fetching the types that its `Any` values turn out to need. */
  async converting<Result>(convert: (registry: FileRegistry) => Result): Promise<Result> {
    for (;;) {
      const { registry } = this;
      let missing: string | undefined;
      const watched = {
        ...registry,
        getMessage(name: string): DescMessage | undefined {
          const found = registry.getMessage(name);
          if (!found) missing = name;
          return found;
        },
      };
      try {
        return convert(watched);
      } catch (error) {
        if (!missing || (await this.load(missing)) || !this.registry.getMessage(missing)) throw error;
      }
    }
  }
}
