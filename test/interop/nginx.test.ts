import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { later } from "../support/cleanup.js";
import { badFields, clientsOf, newDatabase, watching } from "../support/node.js";
import { serve, start } from "../support/processes.js";
import { unusedAddress } from "../support/proxy.js";
import { collect, range, tempDir } from "../support/toolkit.js";

test("behind nginx, with the documented configuration, every kind of call works and a replica can leave", async () => {
  const database = await newDatabase();
  const [a, b] = await Promise.all(["a", "b"].map((name) => serve(["--server-id", name, "--database", database])));
  const [dir, address] = [tempDir(), await unusedAddress()];
  const site = readFileSync("deploy/nginx.conf", "utf8")
    .replace("127.0.0.1:50051", a.address)
    .replace("127.0.0.1:50052", b.address)
    .replaceAll("127.0.0.1:8080", address);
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

  const { echo, customers } = clientsOf(address, { waitForReady: true, healthService: false });
  const answerers = async () => new Set(await Promise.all(range(10).map(async () => (await echo.echo({})).serverId)));
  expect(await answerers()).toEqual(new Set(["a", "b"]));
  const large = range(5).map(() => ({ payload: Buffer.alloc(1_000_000) }));
  expect((await echo.echoCollect(large)).bytes).toBe(5_000_000n);
  expect(await collect(echo.echoStream(large))).toHaveLength(5);
  expect(await badFields(customers.createCustomer({}))).toEqual(["customer"]);
  const watch = await watching((options) => customers.watchCustomers({}, options));
  await customers.createCustomer({ customer: { firstName: "A", email: "a@x.org" } });
  await expect.poll(() => watch.items.length).toBe(1);
  await a.stop("SIGTERM");
  expect(await answerers()).toEqual(new Set(["b"]));
});
