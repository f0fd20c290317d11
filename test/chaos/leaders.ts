// Three processes that stand for leader, while they and their store are killed.
import { createLock } from "../../mod.ts";
import { connect, via } from "../fixtures/clients.ts";
import { sleep, until } from "../fixtures/events.ts";
import { type Child, startChild } from "../fixtures/processes.ts";
import type { Server } from "../fixtures/servers.ts";

const TTL_MS = 2000;

interface Term {
  owner: string;
  fence: number;
  from: number;
  until: number;
}

/** Gives what went wrong, and how many terms there were. It rejects if a new leader does not come. */
export async function leadThroughKills(
  server: Server,
  schemes: string[],
  rounds: number,
): Promise<{ failed: Record<string, string>; events: number }> {
  const everyone: Child[] = [];
  const start = (): void => {
    const url = via(schemes[everyone.length % schemes.length], server.url);
    const input = { url, owner: `${everyone.length}`, ttl: TTL_MS };
    everyone.push(startChild(new URL("./fixtures/candidate.ts", import.meta.url), input));
  };
  const terms = (): Term[] => {
    const latest = new Map(everyone.flatMap(({ messages }) => messages).map((term) => [term.fence, term]));
    return [...latest.values()].sort((a, b) => a.from - b.from);
  };
  const witness = await connect(via(schemes[0], server.url));
  const lock = createLock(witness.store({ prefix: "chaos:" }), "worker");
  /** Resolves to the process that leads, once the two others wait. */
  async function settled(): Promise<Child> {
    await until(async () => (await lock.waiters().catch(() => [])).length === 2);
    const now = Number(process.hrtime.bigint() / 1000n) / 1000;
    return everyone[(await until(() => terms().find((term) => term.until > now))).owner];
  }

  try {
    for (let count = 0; count < 3; count++) start();
    for (let round = 0; round < rounds; round++) {
      (await settled()).signal("SIGKILL");
      start();
      await sleep(Math.random() * 300);
      await settled();
      await server.restart();
      const frozen = await settled();
      frozen.signal("SIGSTOP");
      const last = terms().length;
      await until(() => terms().length > last);
      frozen.signal("SIGCONT");
    }
    await settled();
    const all = terms();
    const overlaps = all.slice(1).flatMap((term, at) => {
      const isSound = term.from >= all[at].until && term.fence > all[at].fence;
      return isSound ? [] : [[`term ${at + 1}`, JSON.stringify([all[at], term])]];
    });
    return { failed: Object.fromEntries(overlaps), events: all.length };
  } finally {
    for (const child of everyone) child.signal("SIGKILL");
    await witness.close();
    await server.stop();
  }
}
