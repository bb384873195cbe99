import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { hostsOf } from "../../src/service/storage/postgres-hosts.js";
import { Primary } from "../../src/service/storage/postgres-primary.js";
import { later } from "../support/cleanup.js";
import { postgresProgram, query, startPostgres } from "../support/postgres.js";
import { unusedAddress } from "../support/proxy.js";
import { authority } from "../support/security.js";
import { range, recordingLogger, tempDir } from "../support/toolkit.js";
import { SEED, seeded } from "./history.js";

const PASSWORDS = { plain: "secret", "a+b": "a+b", "é #?": "p w:#?&=\\@/%" };
const DATABASES = ["plain", "d+b #/?"];
const WHO = `SELECT concat_ws('|', current_user, current_database(), current_setting('work_mem'),
  nullif(replace(current_setting('application_name'), 'psql', 'wirebeat'), 'wirebeat'), ssl, version) AS who
  FROM pg_stat_ssl WHERE pid = pg_backend_pid()`;

let postgres: Awaited<ReturnType<typeof startPostgres>>;
let host: string;
let root: Buffer;
afterAll(() => postgres?.close());
beforeAll(async () => {
  postgres = await startPostgres();
  host = new URL(postgres.url).host;
  const admin = `${postgres.url}/postgres`;
  for (const [user, password] of Object.entries(PASSWORDS))
    await query(admin, `CREATE ROLE "${user}" LOGIN PASSWORD ${pg.escapeLiteral(password)}`);
  for (const name of DATABASES) await query(admin, `CREATE DATABASE "${name}"`);
  postgres.crash();
  const issuer = authority();
  const { cert, key } = issuer.issue("/CN=db", "DNS:db.example");
  root = readFileSync(issuer.ca);
  postgres.write("server.crt", readFileSync(cert));
  postgres.write("server.key", readFileSync(key));
  postgres.write("postgresql.auto.conf", "ssl = on\n");
  postgres.write("pg_hba.conf", "host all wirebeat 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n");
  postgres.start();
});

/** Who we are once connected, or else why we are not. */
async function ours(url: string, warn = (_: string) => {}) {
  let primary: Primary;
  try {
    primary = new Primary(hostsOf(url, warn), recordingLogger());
    return (await (await primary.connect(undefined)).client.query(WHO)).rows[0].who;
  } catch (error) {
    return `refused: ${error.message}`;
  } finally {
    primary?.close();
  }
}

function psqls(url: string) {
  return new Promise<string>((resolve) =>
    execFile(postgresProgram("psql"), ["-XAtw", "-c", WHO, url], (error, stdout, stderr) =>
      resolve(error ? `refused: ${stderr}` : stdout.trim()),
    ),
  );
}

function fileOf(content: string | Buffer, mode = 0o600) {
  const path = join(tempDir(), "file");
  writeFileSync(path, content, { mode });
  return path;
}

test(`generated URLs connect as whom psql connects, or are refused as it refuses them (seed ${SEED})`, async () => {
  const pick = seeded(0);
  const one = <Item>(...items: Item[]) => items[pick(items.length)];
  /** Escapes what must be escaped in that place, and sometimes more. */
  const spell = (text: string, special: string) =>
    [...text]
      .map((each) =>
        `%${special}`.includes(each) || pick(6) === 0
          ? `%${Buffer.from(each)
              .toString("hex")
              .replace(/..(?=.)/g, "$&%")}`
          : each,
      )
      .join("");
  const [dead, port] = [await unusedAddress(), host.split(":")[1]];
  const lines = Object.entries(PASSWORDS).map(
    ([user, word]) => `*:${port}:*:${user}:${word.replace(/[:\\]/g, "\\$&")}`,
  );
  const passfile = ["#*:*:*:*:wrong", "elsewhere:*:*:*:wrong", "*:1:*:*:wrong", ...lines, "*:*:*:*:wrong"].join("\r\n");
  const [closed, open, ca] = [fileOf(passfile), fileOf(passfile, 0o644), fileOf(root)];
  const EXTRAS = [
    ...["sslmod=verify-full", "SSLMODE=require", "sslmode", "sslmode=", "port=0", "port=x", "connect_timeout=soon"],
    ...["application_name=%zz", "application_name=%00", "target_session_attrs=all", "channel_binding=yes"],
    ...["application_name=a+b#c", "application_name=a%20b", "options=-c%20work_mem%3D7MB", "connect_timeout=20"],
    ...["sslmode=disable", "sslmode=allow", "sslmode=require", "requiressl=1", "channel_binding=require"],
    ...["ssl_max_protocol_version=TLSv1.2", "gssencmode=disable", "gssencmode=require", "keepalives=0", "password="],
    `sslmode=verify-full&sslrootcert=${ca}`,
    `sslmode=verify-full&sslrootcert=${ca}&host=db.example&hostaddr=127.0.0.1&port=${port}`,
  ];
  const urls = range(Number(process.env.FUZZ_RUNS ?? 60)).map(() => {
    const [[user, password], dbname] = [one(...Object.entries(PASSWORDS)), one(...DATABASES)];
    const pairs: string[] = [];
    const moved = (name: string, value: string) => void pairs.push(`${name}=${spell(value, "&=")}`) ?? "";
    const name = pick(3) ? spell(user, ":@/") : one("", "overruled") + moved("user", user);
    const secret = one(
      () => `:${spell(password, "@/")}`,
      () => one("", ":overruled") + moved("password", password),
      () => moved("passfile", pick(5) ? closed : open),
    )();
    const place = pick(4)
      ? one(host, `${dead},${host}`)
      : one("", dead) + moved("host", "127.0.0.1") + moved("port", port);
    const path = pick(3) ? spell(dbname, "?") : one("", "overruled") + moved("dbname", dbname);
    for (let more = pick(3); more > 0; more--) pairs.push(one(...EXTRAS));
    return `${one("postgres", "postgresql")}://${name}${secret}@${place}/${path}?${pairs.join("&")}`;
  });
  let connected = 0;
  for (const url of urls) {
    const [mine, theirs] = await Promise.all([ours(url), psqls(url)]);
    const [got, expected] = [mine, theirs].map((outcome) => outcome.replace(/^refused.*/s, "refused"));
    expect(got, `${url}\n${mine}\n${theirs}`).toBe(expected);
    if (got !== "refused") connected++;
  }
  expect([connected > urls.length / 3, connected < urls.length]).toEqual([true, true]);
});

test("what node-postgres reads in a URL and psql does not still works", async () => {
  const base = `postgres://wirebeat@${host}/plain`;
  for (const [url, expected] of [
    [`${base}?ssl=false&uselibpqcompat=true&query_timeout=9000&lock_timeout=9000`, "wirebeat|plain|4MB|f"],
    [`${base}?ssl=0&options=-c+work_mem=7MB+-c+jit=off`, "wirebeat|plain|7MB|f"],
    [`${base}?ssl=no-verify&`, "wirebeat|plain|4MB|t|TLSv1.3"],
    [`postgres://${host}?ssl=0&user=plain&password=secret&application_name=a@b`, "plain|plain|4MB|a@b|f"],
  ])
    expect(await ours(url), url).toBe(expected);
  const client = await hostsOf(`${base}?statement_timeout=1234`, () => {})[0].connect(undefined, () => {});
  later(() => client.end());
  expect((await client.query("SHOW statement_timeout")).rows).toEqual([{ statement_timeout: "1234ms" }]);
});

test("a parameter that cannot be honoured is named, and refused if safety rests on it", async () => {
  const base = `postgres://plain:secret@${host}/plain`;
  for (const parameter of [
    "service=db",
    "sslcrldir=/",
    "requirepeer=root",
    "sslcertmode=require",
    "replication=1",
    "sslmod=x",
  ])
    expect(await ours(`${base}?${parameter}`)).toMatch(new RegExp(`^refused.*${parameter.split("=")[0]}`));
  const warnings = [];
  const url = `${base}?tcp_user_timeout=5&target_session_attrs=primary&require_auth=scram-sha-256`;
  expect(await ours(url, (text) => void warnings.push(text))).toMatch(/^plain/);
  expect(warnings).toEqual([expect.stringContaining("tcp_user_timeout")]);
  expect(await ours(`${base}?require_auth=!scram-sha-256`)).toMatch(/^refused: require_auth/);
  expect(await ours(`postgres://wirebeat@${host}/plain?channel_binding=require`)).toMatch(/^refused: channel_binding/);
  vi.stubEnv("PGGSSENCMODE", "require");
  later(() => vi.unstubAllEnvs());
  expect(await ours(base)).toMatch(/^refused.*PGGSSENCMODE/);
});

test.each(["channel_binding=require", "require_auth=scram-sha-256"])(
  "with %s, a server that asks for the password in plain text does not get it",
  async (parameter) => {
    let heard = "";
    const server = createServer((socket) => {
      socket.on("data", (chunk) => (heard += chunk)).on("error", () => {});
      socket.once("data", () => socket.write(Buffer.from("520000000800000003", "hex")));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    const url = `postgres://u:hunter2@127.0.0.1:${(server.address() as any).port}/db?sslmode=disable&${parameter}`;
    const outcome = await ours(url);
    await once(server.close(), "close");
    expect(outcome).toContain(parameter.split("=")[0]);
    expect(heard).not.toContain("hunter2");
  },
);
