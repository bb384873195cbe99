import { cpSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { createServer, RpcError, Status } from "wirebeat";
import { StudentService, UnknownStudent } from "../contract/student/contract.js";
import { closedLater } from "../support/cleanup.js";
import { newDatabase } from "../support/node.js";
import { BUF, run, serve } from "../support/processes.js";
import { serveEcho, tempDir } from "../support/toolkit.js";
import { tool } from "./tools.js";

const grpcurl = (...args: string[]) => run(tool("grpcurl"), ["-plaintext", ...args]);

test("grpcurl lists and describes everything by reflection alone", async () => {
  const { address } = await serve();
  const services = (await grpcurl(address, "list")).stdout.trim().split("\n");
  expect(services).toEqual(expect.arrayContaining(["customer.v1.CustomerService", "grpc.health.v1.Health"]));
  for (const service of services) {
    const { stdout } = await grpcurl(address, "describe", service);
    expect(stdout).toMatch(/is a service:\n\/\/ \w/);
    for (const type of new Set(stdout.match(/(?<=\( (stream )?)\.[\w.]+(?= \))/g))) {
      expect((await grpcurl(address, "describe", type)).stdout).toContain("is a message");
    }
  }
  expect((await grpcurl(address, "describe", "heartbeat.v1.Device")).stdout).toContain(
    "map<string, string> labels = 5;",
  );
  expect((await grpcurl(address, "describe", "heartbeat.v1.ListDevicesRequest")).stdout).toContain(
    "optional bool online = 3;",
  );
});

test("grpcurl creates a customer, reads it after a restart, and shows error details", async () => {
  const args = ["--database", await newDatabase()];
  const call = ({ address }, method, json) => grpcurl("-d", json, address, `customer.v1.CustomerService/${method}`);
  const first = await serve(args);
  const john = '{"customer":{"id":998,"first_name":"John","last_name":"Doe","email":"john.doe@example.com"}}';
  const created = JSON.parse((await call(first, "CreateCustomer", john)).stdout);
  expect(created).toMatchObject({
    customer: { id: 998, firstName: "John" },
    success: true,
    message: "Customer 998 created",
  });
  await first.stop("SIGTERM");
  const second = await serve(args);
  expect(JSON.parse((await call(second, "GetCustomerById", '{"customer_id":"998"}')).stdout).customer).toEqual(
    created.customer,
  );
  expect((await call(second, "CreateCustomer", '{"customer":{}}')).stderr).toMatch(
    /BadRequest[\s\S]*"customer.first_name"/,
  );
});

test("grpcurl describes and calls a code-first service", async () => {
  const server = closedLater(createServer()).add(StudentService, {
    getStudent({ id }) {
      if (id !== 1) throw new RpcError(Status.NOT_FOUND, "there is no such student").withDetail(UnknownStudent, { id });
      return { id, name: "Ada", age: 21 };
    },
  });
  const address = await server.listen("127.0.0.1:0");
  const get = (id) => grpcurl("-d", `{"id":${id}}`, address, "student.v1.StudentService/GetStudent");
  expect(JSON.parse((await get(1)).stdout)).toEqual({ id: 1, name: "Ada", age: 21 });
  expect((await get(2)).stderr).toMatch(/NotFound[\s\S]*student.v1.UnknownStudent[\s\S]*"id": 2/);
  expect((await grpcurl(address, "describe", "student.v1.Student")).stdout).toContain("// In whole years.");
});

test("grpc-health-probe tells serving from not serving and unknown", async () => {
  const probe = async (address, service) =>
    (await run(tool("grpc-health-probe"), [`-addr=${address}`, `-service=${service}`])).code;
  const { address } = await serve();
  expect([
    await probe(address, ""),
    await probe(address, "customer.v1.CustomerService"),
    await probe(address, "other"),
  ]).toEqual([0, 0, 3]);
  const sick = await serveEcho({});
  sick.server.health.set("", false);
  expect(await probe(sick.address, "")).toBe(4);
});

const EXAMPLE_OUTPUT = `echo: one two
device: pump-1 north online
queue: hello
customer: Customer 1 created
refused: customer is required
`;

function copyOfExample(language: string) {
  const root = tempDir();
  for (const folder of ["protos", `examples/clients/${language}`])
    cpSync(folder, join(root, folder), { recursive: true });
  return join(root, "examples/clients", language);
}

test("the Python example calls every service", async () => {
  const { address } = await serve();
  const script = `mkdir -p gen && python -m grpc_tools.protoc -I ../../../protos --python_out=gen --grpc_python_out=gen ../../../protos/*/v1/*.proto
    PYTHONPATH=gen python client.py ${address}`;
  const env = { PATH: `${resolve(".tools/python/bin")}:${process.env.PATH}` };
  expect(await run("sh", ["-ec", script], { cwd: copyOfExample("python"), env })).toMatchObject({
    code: 0,
    stdout: EXAMPLE_OUTPUT,
  });
});

test("the Go example calls every service", async () => {
  const { address } = await serve();
  const options = { cwd: copyOfExample("go"), env: { PATH: `${tool("")}:${process.env.PATH}` } };
  const script = `"${BUF}" generate && test -z "$(gofmt -l main.go)" && go vet . && go run . ${address}`;
  expect(await run("sh", ["-ec", script], options)).toMatchObject({ code: 0, stdout: EXAMPLE_OUTPUT });
}, 300_000);
