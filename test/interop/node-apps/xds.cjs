// A client and a server of @grpc/grpc-js-xds, and the control plane that they ask. It prints who heard from whom.
const { once } = require("node:events");
const { createServer } = require("node:net");
const { dirname, join } = require("node:path");
const { promisify } = require("node:util");
const grpc = require("@grpc/grpc-js");
const xds = require("@grpc/grpc-js-xds");
const { loadSync } = require("@grpc/proto-loader");

const warnings = [];
process.removeAllListeners("warning").on("warning", ({ code }) => warnings.push(code));

const deps = join(dirname(require.resolve("@grpc/grpc-js-xds/package.json")), "deps");
const includeDirs = ["envoy-api", "xds", "googleapis", "protoc-gen-validate"].map((name) => join(deps, name));
const MANAGER = "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager";
const ROUTER = "envoy.extensions.filters.http.router.v3.Router";
const { envoy } = grpc.loadPackageDefinition(
  loadSync(
    [
      "envoy/service/discovery/v3/ads.proto",
      "envoy/config/listener/v3/listener.proto",
      "envoy/config/cluster/v3/cluster.proto",
      "envoy/config/endpoint/v3/endpoint.proto",
      "envoy/extensions/filters/network/http_connection_manager/v3/http_connection_manager.proto",
      "envoy/extensions/filters/http/router/v3/router.proto",
    ],
    { includeDirs, defaults: true },
  ),
);
const { Notes } = grpc.loadPackageDefinition(loadSync("notes.proto")).notes;

const any = (type, value) => ({ "@type": `type.googleapis.com/${type}`, ...value });
const manager = (action) =>
  any(MANAGER, {
    routeConfig: { virtualHosts: [{ domains: ["*"], routes: [{ match: { prefix: "" }, ...action }] }] },
    httpFilters: [{ name: "router", typedConfig: any(ROUTER) }],
  });

/** By type, and then by name. */
function resources(port) {
  const address = { socketAddress: { address: "127.0.0.1", portValue: port } };
  const filters = [{ name: "http", typedConfig: manager({ nonForwardingAction: {} }) }];
  return {
    Listener: {
      notes: { name: "notes", apiListener: { apiListener: manager({ route: { cluster: "all" } }) } },
      server: { name: "server", address, defaultFilterChain: { filters } },
    },
    Cluster: { all: { name: "all", type: "EDS", edsClusterConfig: { edsConfig: { ads: {} } } } },
    ClusterLoadAssignment: {
      all: {
        clusterName: "all",
        endpoints: [{ locality: {}, loadBalancingWeight: { value: 1 }, lbEndpoints: [{ endpoint: { address } }] }],
      },
    },
  };
}

const bind = (server, port) =>
  promisify(server.bindAsync).call(server, `127.0.0.1:${port}`, grpc.ServerCredentials.createInsecure());

async function main() {
  // The listener's resource names its port, so that is chosen first.
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");

  const agents = {};
  const plane = new grpc.Server();
  plane.addService(envoy.service.discovery.v3.AggregatedDiscoveryService.service, {
    streamAggregatedResources(call) {
      [agents.plane] = call.metadata.get("user-agent");
      const answered = new Map();
      call.on("data", ({ typeUrl, resourceNames, errorDetail }) => {
        if (errorDetail) throw new Error(errorDetail.message);
        if (answered.get(typeUrl) === resourceNames.join()) return;
        answered.set(typeUrl, resourceNames.join());
        const named = resources(port)[typeUrl.split(".").at(-1)];
        const found = resourceNames.map((name) => ({ "@type": typeUrl, ...named[name] }));
        call.write({ typeUrl, versionInfo: "1", nonce: "1", resources: found });
      });
    },
  });
  process.env.GRPC_XDS_BOOTSTRAP_CONFIG = JSON.stringify({
    xds_servers: [{ server_uri: `127.0.0.1:${await bind(plane, 0)}`, channel_creds: [{ type: "insecure" }] }],
    node: { id: "test", locality: {} },
    server_listener_resource_name_template: "server",
  });

  xds.register();
  const server = new xds.XdsServer();
  server.addService(Notes.service, {
    get(call, reply) {
      [agents.server] = call.metadata.get("user-agent");
      reply(null, call.request);
    },
  });
  await bind(server, port);

  const Client = require(process.argv[2] ?? "@grpc/grpc-js").makeGenericClientConstructor(Notes.service);
  const client = new Client("xds:///notes", grpc.credentials.createInsecure());
  const metadata = new grpc.Metadata({ waitForReady: true });
  const { text } = await promisify(client.get).call(client, { text: "hi" }, metadata, {
    deadline: Date.now() + 20_000,
  });
  client.close();
  server.forceShutdown();
  plane.forceShutdown();
  console.log(JSON.stringify({ text, agents, warnings }));
  process.exit();
}

main();
