import { setTimeout as sleep } from "node:timers/promises";
import { inject } from "vitest";
import { Status } from "wirebeat";
import { later } from "../support/cleanup.js";
import { clientsOf } from "../support/node.js";
import { createDatabase, query } from "../support/postgres.js";
import { isolated, serve, start } from "../support/processes.js";
import { faultyProxy } from "../support/proxy.js";
import { range } from "../support/toolkit.js";

export const SEED = Number(process.env.SEED ?? 1);

const HELD = `FROM pg_locks JOIN pg_stat_activity USING (pid)
  WHERE locktype = 'advisory' AND granted AND datname = current_database()`;
const HELD_IN_MID_STATEMENT = `SELECT ${HELD} AND state = 'active' AND wait_event_type = 'Client'
  AND state_change < now() - interval '0.1 s'`;
/** Fails if any lock that is held stays so. */
const TAKE_HELD_LOCKS = `SET lock_timeout = '20s';
  SELECT pg_advisory_lock(classid::int, objid::int), pg_advisory_unlock(classid::int, objid::int) ${HELD}`;

/** Returns a function that gives whole numbers below its argument. Each stream of a seed has its own. */
export function seeded(stream: number) {
  let state = Math.imul(SEED, 0x9e3779b1) ^ Math.imul(stream + 1, 0x85ebca6b);
  return (limit: number) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

/** One call with all of its attempts. `began` and `ended` order it among the others. */
export interface Call {
  began: number;
  ended: number;
  code: Status;
  response?: any;
}

/**
 * Three processes on one database, whose links lose some replies to commits, and freeze. RELEASED_CLI may name the
 * `main.js` of an earlier release, which then creates the database and serves as a fourth.
 */
export async function troubledCluster(flags: string[] = []) {
  const direct = new URL(await createDatabase(inject("postgres" as never)));
  const proxies = await Promise.all(range(process.env.RELEASED_CLI ? 4 : 3).map(() => faultyProxy(direct.host)));
  const envOf = (index: number) => ({ WIREBEAT_DATABASE: direct.href.replace(direct.host, proxies[index].address) });
  const addresses: string[] = [];
  if (process.env.RELEASED_CLI) {
    const args = [process.env.RELEASED_CLI, "serve", ...flags];
    const released = start(process.execPath, args, { env: { ...isolated(), ...envOf(3) } });
    addresses.push((await released.printed(/gRPC +(\S+)\s/))[1]);
  }
  const replicas = await Promise.all(range(3).map((index) => serve(flags, envOf(index))));
  addresses.unshift(...replicas.map(({ address }) => address));
  const clients = addresses.map((address) => clientsOf(address, { healthService: false, retry: false }));
  const chance = seeded(-2);
  let clock = 0;
  let answered = 0;
  let frozen: number | undefined;
  // Stops the other callers once one has failed the test.
  const over = new AbortController();
  later(() => over.abort());

  const cluster = {
    url: direct.href,
    clients,
    lostReplies: 0,
    troubled: true,
    freezing: true,

    /** Tries replicas until one gives a definite answer. */
    async call(pick: (limit: number) => number, attempt: (each: (typeof clients)[0]) => Promise<any>): Promise<Call> {
      const began = ++clock;
      for (let index = pick(clients.length); ; index++) {
        over.signal.throwIfAborted();
        if (index % clients.length === frozen) continue;
        const outcome = await attempt(clients[index % clients.length]).then(
          (response) => ({ code: Status.OK, response }),
          ({ code }) => ({ code }),
        );
        if (outcome.code !== Status.UNAVAILABLE) {
          answered++;
          return { began, ended: ++clock, ...outcome };
        }
        await sleep(5);
      }
    },

    /** While calls go on, freezes links within `freezeBytes`, then loses replies and kills two replicas in turn. */
    async trouble(callsBetween: number, freezeBytes: number) {
      const where = seeded(-3);
      // Many freezes find no lock held, so they go on until one has, where the server has no timeout.
      for (let count = 0, caught = false; count < 2 || !caught; count++) {
        const index = where(proxies.length);
        await proxies[index].freezeAfter(count % 3 === 0 ? "down" : "up", where(freezeBytes));
        frozen = index;
        await sleep(200, undefined, { signal: over.signal });
        caught ||= (await query(direct.href, HELD_IN_MID_STATEMENT)).rowCount > 0;
        await query(direct.href, TAKE_HELD_LOCKS);
        frozen = undefined;
        proxies[index].thaw();
      }

      cluster.freezing = false;
      const progress = async () => {
        const [calls, lost] = [answered + callsBetween, cluster.lostReplies + 3];
        while (answered < calls || cluster.lostReplies < lost) await sleep(10, undefined, { signal: over.signal });
      };
      const losing = (chunk: Buffer) => {
        const wrote = chunk.includes("COMMIT\0") && !chunk.includes("as_seen");
        if (!wrote || chance(12) > 0) return chunk;
        cluster.lostReplies++;
        return chunk.subarray(0, 0);
      };
      for (const proxy of proxies) proxy.fromServer = losing;
      const first = chance(3);
      await progress();
      await replicas[first].stop("SIGKILL");
      // A start that lost a reply would fail, so the new process goes straight to the database.
      await serve([...flags, "--listen", replicas[first].address], { WIREBEAT_DATABASE: direct.href });
      await progress();
      await replicas[(first + 1) % 3].stop("SIGKILL");
      await progress();
      for (const proxy of proxies) proxy.fromServer = (chunk) => chunk;
      cluster.troubled = false;
    },
  };
  return cluster;
}
