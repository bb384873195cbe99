import type { HeaderList } from "../../../wire/http2/header-list.js";

// grpc-go, grpc-java, everything on gRPC's C core, and our own HTTP/2.
const RESETS_AT_ONCE = /(^| )(grpc-go|grpc-java-\w+|grpc-c|wirebeat-socket)(\/|$| )/;
const SIGNS_OF_A_PROXY = new Set(["via", "forwarded", "x-forwarded-for"]);

/**
 * Whether a caller is known to cancel an upload with a reset alone. Clients on node:http2 end the stream first, and so
 * may a proxy that passes on another client's name.
 */
export function cancelsProperly({ fields }: HeaderList): boolean {
  const agent = fields.find(({ name }) => name === "user-agent")?.value ?? "";
  return (
    RESETS_AT_ONCE.test(agent) && !agent.includes("grpc-node") && !fields.some(({ name }) => SIGNS_OF_A_PROXY.has(name))
  );
}
