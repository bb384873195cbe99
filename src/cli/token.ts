import type { Command } from "commander";
import { addFlags, many, one, readSettings } from "./flag-table.js";
import { print } from "./output.js";
import { readSecret } from "./security.js";
import { serveFlags } from "./serve-settings.js";
import { aDuration, aText } from "./values.js";

const { jwtSecretFile, jwtIssuer, jwtAudience } = serveFlags;
const tokenFlags = {
  jwtSecretFile,
  jwtIssuer,
  jwtAudience,
  subject: one("name", aText, "developer", "who the token is for"),
  role: many("role", aText, undefined, "a role to grant, such as admin or customers.read"),
  ttl: one("duration", aDuration(1000), "1h", "how long it lasts"),
};

export function addTokenCommand(program: Command): void {
  addFlags(program.command("token"), tokenFlags)
    .description("print a development token for a server that has the same --jwt-secret-file")
    .action(async (flags: Record<string, unknown>) => {
      const {
        jwtSecretFile: file,
        jwtIssuer: iss,
        jwtAudience: aud,
        subject,
        role,
        ttl,
      } = readSettings(tokenFlags, flags);
      if (!file) throw new Error("--jwt-secret-file is required; make one with `openssl rand -hex 32 > secret`");
      const { SignJWT } = await import("jose");
      const claims = { sub: subject, roles: role.flatMap((each) => each.split(",")), iss, aud };
      const token = new SignJWT({ ...claims, exp: Math.ceil((Date.now() + ttl) / 1000) });
      await print(await token.setProtectedHeader({ alg: "HS256", typ: "JWT" }).setIssuedAt().sign(readSecret(file)));
    });
}
