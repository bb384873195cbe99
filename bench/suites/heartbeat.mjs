// The heartbeat port beside node:http, with beats from 1,000 devices.
import { writeFileSync } from "node:fs";
import { generate, scratchFile, serve } from "../processes.mjs";
import { interleave, rateTable, SECONDS } from "../report.mjs";
import { peer } from "./servers.mjs";

async function wrk({ heartbeat }, script) {
  const output = await generate("wrk", [
    "-t1",
    "-c32",
    `-d${Math.ceil(SECONDS)}s`,
    "-s",
    script,
    `http://${heartbeat}/`,
  ]);
  if (/Non-2xx|Socket errors/.test(output)) throw new Error(`wrong replies:\n${output}`);
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(output)[1]);
}

export default async function run() {
  for (const [title, header] of [
    ["keep-alive", ""],
    ["a connection for each beat", ', Connection = "close"'],
  ]) {
    const script = scratchFile();
    writeFileSync(
      script,
      `local beats, turn = {}, 0
       function init() for n = 1, 1000 do beats[n] = wrk.format("PUT", "/", { ["Device-Id"] = "device-" .. n${header} }) end end
       function request() turn = turn % 1000 + 1 return beats[turn] end`,
    );
    const servers = { "node:http": await peer("node:http"), Wirebeat: await serve() };
    await interleave(servers, (server) => wrk(server, script), 1);
    rateTable(`Heartbeat port, ${title}`, "beats/s", await interleave(servers, (server) => wrk(server, script)));
    const metrics = await (await fetch(`http://${servers.Wirebeat.http}/metrics`)).text();
    if (!metrics.includes("wirebeat_devices_online 1000\n")) throw new Error("the beats were not recorded");
    await Promise.all(Object.values(servers).map((server) => server.stop()));
  }
}
