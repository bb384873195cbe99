import { readFileSync } from "node:fs";
import { validate } from "dockerfile-utils";
import { Deployment } from "kubernetes-models/apps/v1";
import { PodDisruptionBudget } from "kubernetes-models/policy/v1";
import { Service } from "kubernetes-models/v1";
import { expect, test } from "vitest";
import { ServingStatus } from "wirebeat/contracts";
import { parse, parseAllDocuments } from "yaml";
import { clientsOf, newDatabase } from "../support/node.js";
import { run, start } from "../support/processes.js";
import { secretFile } from "../support/security.js";
import { range } from "../support/toolkit.js";

// No container runs here. The files' own commands and environments run as plain processes, on free loopback ports.

const dockerfile = readFileSync("Dockerfile", "utf8");
const compose = parse(readFileSync("docker-compose.yml", "utf8"));
const manifests = parseAllDocuments(readFileSync("deploy/kubernetes/wirebeat.yaml", "utf8")).map((each) => each.toJS());

const commandOf = (word) => JSON.parse(new RegExp(`^${word}.*?(\\[.*\\])$`, "m").exec(dockerfile)[1]);
const imageEnv = Object.fromEntries(
  [...dockerfile.matchAll(/([A-Z_]+)=(\S+)/g)].map(([, name, value]) => [name, value]),
);

async function container(own: Record<string, string>) {
  const env = Object.fromEntries(
    Object.entries({ ...imageEnv, ...own }).map(([name, value]) => [
      name,
      value.replace(/^0\.0\.0\.0:\d+$/, "127.0.0.1:0"),
    ]),
  );
  const [program, ...args] = [...commandOf("ENTRYPOINT"), ...commandOf("CMD")];
  const server = start(program, args, { env });
  const [, address, http] = await server.printed(/gRPC +(\S+)[\s\S]*HTTP +http:\/\/(\S+)\n/);
  const [checker, ...checkArgs] = commandOf("HEALTHCHECK");
  return {
    ...server,
    address,
    check: async () => (await run(checker, checkArgs, { env: { WIREBEAT_HTTP_LISTEN: http } })).code,
  };
}

test("the files pass their validators", async () => {
  expect(validate(dockerfile)).toEqual([]);
  expect(await run("node_modules/.bin/dclint", ["docker-compose.yml", "--max-warnings", "0"])).toMatchObject({
    code: 0,
  });
  for (const manifest of manifests)
    new ({ Deployment, Service, PodDisruptionBudget })[manifest.kind](manifest).validate();
});

test("the image refuses to start unprotected", async () => {
  await expect(container({ WIREBEAT_LISTEN: "[::]:0" })).rejects.toThrow("--insecure");
});

test("compose's client balances over its three replicas, and their health checks pass", async () => {
  const { wirebeat, client } = compose.services;
  const env = { ...wirebeat.environment, WIREBEAT_DATABASE: await newDatabase() };
  const replicas = await Promise.all(range(wirebeat.deploy.replicas).map(() => container(env)));
  const [program, ...args] = client.entrypoint;
  const caller = start(program, [...args, replicas.map(({ address }) => address).join()]);
  await caller.printed(/^\{("[^"]+":10,?){3}\}$/m);
  expect(await replicas[0].check()).toBe(0);
  expect((await replicas[0].stop("SIGTERM")).code).toBe(0);
  expect(await replicas[0].check()).toBe(1);
  await caller.printed(/^\{("[^"]+":15,?){2}\}$/m);
  expect(caller.output.stdout).not.toContain("failed");
}, 60_000);

test("a pod answers its probes, and drains within its grace period", async () => {
  const pod = manifests[0].spec.template.spec;
  const [spec] = pod.containers;
  const supplied = {
    WIREBEAT_DATABASE: await newDatabase(),
    WIREBEAT_SERVER_ID: "pod",
    WIREBEAT_JWT_SECRET_FILE: secretFile(),
  };
  const env = Object.fromEntries(spec.env.map(({ name, value }) => [name, supplied[name] ?? value]));
  const server = await container(env);
  const { health } = clientsOf(server.address);
  for (const { grpc } of [spec.startupProbe, spec.readinessProbe, spec.livenessProbe]) {
    expect(imageEnv.WIREBEAT_LISTEN).toBe(`0.0.0.0:${grpc.port}`);
    expect((await health.check({ service: grpc.service })).status).toBe(ServingStatus.SERVING);
  }
  const stopped = server.stop("SIGTERM");
  await expect.poll(async () => (await health.check({})).status).toBe(ServingStatus.NOT_SERVING);
  expect((await stopped).code).toBe(0);
  expect(Number.parseInt(env.WIREBEAT_DRAIN_TIMEOUT, 10) + 1).toBeLessThan(pod.terminationGracePeriodSeconds);
});
