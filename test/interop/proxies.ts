import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { later } from "../support/cleanup.js";
import { start } from "../support/processes.js";
import { unusedAddress } from "../support/proxy.js";
import { tempDir } from "../support/toolkit.js";
import { tool } from "./tools.js";

/** A file of deploy/, with the ports of this test in place of the documented ones. */
function deployed(name: string, address: string, [first, second]: string[]) {
  const addresses = { 8080: address, 50051: first, 50052: second };
  return readFileSync(join("deploy", name), "utf8").replace(
    /(?<=127\.0\.0\.1(:|, port_value: ))(8080|50051|50052)\b/g,
    (port) => addresses[port].split(":")[1],
  );
}

/** Starts nginx before two replicas, and returns the address that it will listen on. */
export async function startNginx(replicas: string[]) {
  const [dir, address] = [tempDir(), await unusedAddress()];
  const site = deployed("nginx.conf", address, replicas);
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${dir};`)
    .join("");
  writeFileSync(
    join(dir, "nginx.conf"),
    `daemon off; master_process off; pid ${dir}/pid; events {} http { access_log off; ${paths}\n${site} }`,
  );
  const nginx = start("nginx", ["-e", "stderr", "-c", join(dir, "nginx.conf")], {
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  });
  later(() => nginx.stop("SIGTERM"));
  return address;
}

/** Starts HAProxy as a TLS terminator that selects no protocol by ALPN, and returns the address that it will listen on. */
export async function startHaproxy(backend: string, { cert, key }: { cert: string; key: string }) {
  const [dir, address] = [tempDir(), await unusedAddress()];
  writeFileSync(join(dir, "site.pem"), readFileSync(cert, "utf8") + readFileSync(key, "utf8"));
  const timeouts = ["connect", "client", "server"].map((name) => `timeout ${name} 30s`);
  const lines = [
    "global",
    "maxconn 100",
    "listen grpc",
    "mode tcp",
    ...timeouts,
    `bind ${address} ssl crt ${dir}/site.pem`,
  ];
  writeFileSync(join(dir, "haproxy.cfg"), `${[...lines, `server one ${backend}`].join("\n")}\n`);
  start("haproxy", ["-db", "-f", join(dir, "haproxy.cfg")], { env: { PATH: `${process.env.PATH}:/usr/sbin` } });
  return address;
}

/** Starts HAProxy before some replicas, with no checks of their health, and returns the address that it will listen on. */
export async function startBalancingHaproxy(replicas: string[], mode: "http" | "tcp") {
  const [config, address] = [join(tempDir(), "haproxy.cfg"), await unusedAddress()];
  const protocol = mode === "http" ? "proto h2" : "";
  const lines = [
    "global",
    "maxconn 200",
    "listen grpc",
    `mode ${mode}`,
    ...["connect", "client", "server"].map((name) => `timeout ${name} 30s`),
    "balance roundrobin",
    "option redispatch 1",
    `bind ${address} ${protocol}`,
    ...replicas.map((replica, at) => `server replica${at} ${replica} ${protocol}`),
  ];
  writeFileSync(config, `${lines.join("\n")}\n`);
  start("haproxy", ["-db", "-f", config], { env: { PATH: `${process.env.PATH}:/usr/sbin` } });
  return address;
}

/** Starts Envoy before two replicas, and returns its address once it has checked their health. */
export async function startEnvoy(replicas: string[]) {
  const [config, address] = [join(tempDir(), "envoy.yaml"), await unusedAddress()];
  writeFileSync(config, deployed("envoy.yaml", address, replicas));
  const envoy = start(tool("envoy"), ["--config-path", config, "--concurrency", "1", "--disable-hot-restart"]);
  await envoy.printed(/starting workers/, "stderr");
  return address;
}
