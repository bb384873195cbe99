import type { Command } from "commander";
import { addFlags, many, one, readSettings } from "../../cli/flag-table.js";
import { note, print } from "../../cli/output.js";
import { aDuration, aText } from "../../cli/values.js";
import { ACCESS_RULES } from "../access.js";
import { mintToken, readSecret } from "./security.js";
import { serveFlags } from "./serve-settings.js";

const { jwtSecretFile, jwtIssuer, jwtAudience, jwtAudienceClaim, jwtRolesClaim } = serveFlags;
const tokenFlags = {
  jwtSecretFile,
  jwtIssuer,
  jwtAudience,
  jwtAudienceClaim,
  jwtRolesClaim,
  subject: one("name", aText, "developer", "who the token is for"),
  role: many("role", aText, undefined, "a role to grant, such as admin or customers.read"),
  ttl: one("duration", aDuration(1000), "1h", "how long it lasts"),
};

export function addTokenCommand(program: Command): void {
  addFlags(program.command("token"), tokenFlags)
    .description("print a development token for a server that has the same --jwt-secret-file")
    .action(async (flags: Record<string, unknown>) => {
      const settings = readSettings(tokenFlags, flags);
      const { jwtSecretFile: file, subject, role, ttl } = settings;
      if (!file) throw new Error("--jwt-secret-file is required; make one with `openssl rand -hex 32 > secret`");
      const roles = role.flatMap((each) => each.split(","));
      const known = Object.values(ACCESS_RULES).flat();
      for (const each of roles)
        if (!known.includes(each)) note(`none of Wirebeat's own services uses the role ${JSON.stringify(each)}`);
      await print(await mintToken(readSecret(file), settings, subject, roles, ttl));
    });
}
