import { expect, test } from "vitest";
import { TestServiceDefinition } from "../../.tools/gen/grpc/testing/test.js";
import { run } from "../support/processes.js";
import { newServer } from "../support/toolkit.js";
import { CASES } from "./cases.js";
import { echoMetadata, testService } from "./test-service.js";
import { javaProgram } from "./tools.js";

test.each(Object.keys(CASES))("grpc-java's client against our server: %s", async (name) => {
  const server = newServer({ engine: "socket", interceptors: [echoMetadata] }).add(TestServiceDefinition, testService);
  const [host, port] = (await server.listen("127.0.0.1:0")).split(":");
  const args = [`--server_host=${host}`, `--server_port=${port}`, "--use_tls=false", `--test_case=${name}`];
  const { code, stdout, stderr } = await run("java", [...javaProgram("TestServiceClient"), ...args]);
  expect({ code, stdout }, stderr).toEqual({ code: 0, stdout: expect.stringContaining("Test completed") });
});
