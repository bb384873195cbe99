import { expect, test } from "vitest";
import { jwt, Status } from "wirebeat";
import { newDatabase, startTestNode } from "../support/node.js";
import { isolated, wirebeat } from "../support/processes.js";
import { bearing, SECRET, secretFile, tokenFor } from "../support/security.js";

async function serving(flags) {
  const { customers } = await startTestNode({ jwtSecretFile: secretFile(), ...flags });
  return async (token) =>
    customers.listCustomers({}, bearing(typeof token === "string" ? token : await tokenFor(token))).then(
      () => Status.OK,
      (error) => error.code,
    );
}

test.each<[string, (role: string) => object]>([
  ["scope", (role) => ({ scope: `openid  ${role}` })],
  ["permissions", (role) => ({ permissions: [role] })],
  ["https://example.com/roles", (role) => ({ "https://example.com/roles": [role] })],
  ["realm_access.roles", (role) => ({ realm_access: { roles: ["offline_access", role] } })],
  ["resource_access.my.app.roles", (role) => ({ resource_access: { my: {}, "my.app": { roles: [role] } } })],
  ["a.b", (role) => ({ "a.b": [role], a: { b: ["admin"] } })],
  ["cognito:groups", (role) => ({ "cognito:groups": [role] })],
])("--jwt-roles-claim %s finds the roles there, and nowhere else", async (jwtRolesClaim, granting) => {
  const status = await serving({ jwtRolesClaim });
  expect([
    await status(granting("customers.read")),
    await status(granting("queue.send")),
    await status({ roles: ["admin"], realm_access: null }),
  ]).toEqual([Status.OK, Status.PERMISSION_DENIED, Status.PERMISSION_DENIED]);
});

test("client_id stands in for aud only where that is asked for", async () => {
  const cognito = await serving({ jwtAudience: "app", jwtAudienceClaim: "client_id" });
  const usual = await serving({ jwtAudience: "app" });
  const tokens = [{ client_id: "app" }, { client_id: "other" }, { aud: ["other", "app"] }, {}];
  const accepted = (status) =>
    Promise.all(tokens.map(async (claims) => (await status({ ...claims, roles: ["admin"] })) === Status.OK));
  expect(await accepted(cognito)).toEqual([true, false, false, false]);
  expect(await accepted(usual)).toEqual([false, false, true, false]);
});

test("a development token suits a server that has the same settings", async () => {
  const status = await serving({ jwtAudience: "app", jwtAudienceClaim: "client_id", jwtRolesClaim: "a.b" });
  const flags = "--jwt-audience app --jwt-audience-claim client_id --jwt-roles-claim a.b --role customers.read";
  const { stdout } = await wirebeat(["token", "--jwt-secret-file", secretFile(), ...flags.split(" ")]);
  expect(await status(stdout.trim())).toBe(Status.OK);
});

test("a claim's name without what it qualifies is refused", async () => {
  expect(() => jwt({ secret: SECRET, audienceClaim: "client_id" })).toThrow("needs an audience");
  for (const [flag, text] of [
    ["--jwt-audience-claim", "needs --jwt-audience"],
    ["--jwt-roles-claim", "needs --jwt-secret-file or --jwks-url"],
  ]) {
    const { code, stderr } = await wirebeat(["serve", flag, "name"], { env: isolated(await newDatabase()) });
    expect([code, stderr]).toEqual([1, expect.stringContaining(text)]);
  }
});
