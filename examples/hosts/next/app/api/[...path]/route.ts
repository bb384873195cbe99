// Run it with `npx next dev examples/hosts/next`, where Next is installed.
import { fetchHandler } from "wirebeat";
import { server } from "../../../../greeter.ts";

// Next does not say where it listens, so name the site here once it has a name.
const handle = fetchHandler(server, { prefix: "/api", allowedHosts: ["shop.example.com"] });

export { handle as GET, handle as POST, handle as PUT, handle as PATCH, handle as DELETE, handle as OPTIONS };
