// Looping callers before five backends, of which one is slow, fails fast or hangs. This process is the caller.
import { setTimeout as sleep } from "node:timers/promises";
import { connect, createClient, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { startServer } from "../processes.mjs";
import { chosen, columns, interleave, median, ratio, SECONDS, table, WARM_UP, whole } from "../report.mjs";

const CALLERS = 20;
const GIVE_UP_SECONDS = 20;
const CONTENDERS = { "round robin": "round-robin", "least-loaded": "least-loaded" };
const CASES = {
  "All five backends answer in 5 ms": "sound",
  "One backend answers in 200 ms": "slow",
  "One backend fails at once": "failing",
  "One backend hangs": "hung",
};

/** Returns the successes a second, and the share of the calls that went to the odd backend. */
async function loop(echo, message, seconds) {
  const stop = new AbortController();
  const counts = { ended: 0, succeeded: 0, elsewhere: 0 };
  const callers = Array.from({ length: CALLERS }, async () => {
    while (!stop.signal.aborted) {
      try {
        const { serverId } = await echo.echo({ message }, { signal: stop.signal });
        counts.succeeded++;
        if (serverId !== "0") counts.elsewhere++;
      } catch (error) {
        // Of the calls that are cut off at the end, only those of a hung backend would not have ended.
        if (error.code === Status.CANCELLED && message !== "hung") return;
      }
      counts.ended++;
    }
  });
  await sleep(seconds * 1000);
  stop.abort();
  await Promise.all(callers);
  return { rate: counts.succeeded / seconds, share: 1 - counts.elsewhere / counts.ended };
}

async function withChannel(addresses, balancing, work) {
  const channel = connect(addresses, { balancing });
  await channel.ready();
  return work(createClient(EchoServiceDefinition, channel)).finally(() => channel.close());
}

async function secondsToRecover(echo) {
  await loop(echo, "slow", SECONDS);
  for (let seconds = 0.5; seconds < GIVE_UP_SECONDS; seconds += 0.5)
    if ((await loop(echo, "sound", 0.5)).share > 0.15) return seconds;
  return Infinity;
}

export default async function run() {
  const backends = await startServer(["bench/peers/timed-backends.mjs"]);
  const { addresses } = backends;
  await withChannel(addresses, "least-loaded", (echo) => loop(echo, "sound", WARM_UP / 2));
  for (const [title, message] of chosen(CASES)) {
    const measure = (balancing) => withChannel(addresses, balancing, (echo) => loop(echo, message, 2 * SECONDS));
    const { rate, share } = columns(await interleave(CONTENDERS, measure));
    table(
      `${title}, with ${CALLERS} looping callers`,
      ["", "calls/s", "× round robin", "share of the first backend"],
      Object.keys(CONTENDERS).map((name) => [
        name,
        whole(median(rate[name])),
        ratio(rate[name], rate["round robin"]),
        `${(median(share[name]) * 100).toFixed(2)}%`,
      ]),
    );
  }
  for (const [title, measure] of chosen({ "A slow backend recovers": secondsToRecover })) {
    const seconds = await withChannel(addresses, "least-loaded", measure);
    table(title, ["", "seconds until it has its share"], [["least-loaded", seconds]]);
  }
  await backends.stop();
}
