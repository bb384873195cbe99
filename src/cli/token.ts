import { addFlags, many, one, readSettings, variableOf } from "../flags/flag-table.js";
import { aDuration, aText } from "../flags/values.js";
import { builtInFlags } from "../run/built-in-flags.js";
import { mintToken, readSecret } from "../run/tokens.js";
import { note, print } from "./output.js";
import type { CommandAdder } from "./program.js";

const { jwtSecretFile, jwtIssuer, jwtAudience, jwtAudienceClaim, jwtRolesClaim } = builtInFlags;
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

/** `shippedRoles` are those of the shipped service, where the package has it. */
export function tokenCommand(shippedRoles?: readonly string[]): CommandAdder {
  return (program) =>
    addFlags(program.command("token"), tokenFlags)
      .description("print a development token for a server that has the same --jwt-secret-file")
      .option("--service <name>", "read the variables of this service, such as SHOP_JWT_SECRET_FILE", "wirebeat")
      .action(async (flags: { service: string }) => {
        const settings = readSettings(tokenFlags, flags, process.env, flags.service);
        const { jwtSecretFile: file, subject, role, ttl } = settings;
        if (!file) {
          const ways = `pass it, or set ${variableOf(flags.service, "jwtSecretFile")}`;
          throw new Error(`--jwt-secret-file is required; ${ways}. Make one with \`openssl rand -hex 32 > secret\``);
        }
        const roles = role.flatMap((each) => each.split(","));
        const known = flags.service === "wirebeat" ? shippedRoles : undefined;
        for (const each of roles) {
          if (known && !known.includes(each))
            note(`none of Wirebeat's own services uses the role ${JSON.stringify(each)}`);
        }
        await print(await mintToken(readSecret(file), settings, subject, roles, ttl));
      });
}
