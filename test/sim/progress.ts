/**
 * The checks that something good happens in time. Those in history.ts say only that nothing bad does.
 *
 * They need to know every fault, and some need the server's records, so they apply to simulated histories alone.
 * Most count from when a client is calm: after its last fault, and after the last request that one has held up.
 */
import { all, CAPACITY, type Check, clientOf, type Event } from "./events.ts";

export const REQUEST_TIMEOUT = 5000;
/** A retry loop counts its last 3 ms as gone, as timers can fire early, and clocks count whole milliseconds. */
const ROUNDING = 5;
/** How long after its own deadline a call may settle: the time that one request may take. */
const LONGEST_OVERRUN = REQUEST_TIMEOUT;
/** How far a client's reckoning of the server's clock may be out. */
export const LONGEST_BLUR = 200;

/** How soon a calm client must have freed what it no longer wants. */
export const timeToFree = (term: number): number => 1000 + term / 10;

type Waited = Event & { type: "waited" };

interface Fate {
  calm: number;
  died: number;
  /** The library follows a date that leaps ahead, so for this client timeouts and terms may end early. */
  hasLeapt: boolean;
}

const UNTROUBLED: Fate = { calm: 0, died: Infinity, hasLeapt: false };

function fatesIn(history: Event[]): (client: string) => Fate {
  const fates = new Map<string, Fate>();
  for (const { client, kind, at, until } of all(history, "fault")) {
    const fate = fates.get(client) ?? { ...UNTROUBLED };
    fates.set(client, fate);
    fate.calm = Math.max(fate.calm, until);
    if (kind === "death") fate.died = at;
    if (kind === "leap") fate.hasLeapt = true;
  }
  return (client) => fates.get(client) ?? UNTROUBLED;
}

/** When each call was first told that it had a place in the queue. */
function placesIn(history: Event[]): Map<string | undefined, number> {
  const places = new Map<string | undefined, number>();
  for (const { kind, lease, confirmed } of all(history, "stored"))
    if (kind === "place" && confirmed !== undefined && !places.has(lease)) places.set(lease, confirmed);
  return places;
}

export const progressChecks = {
  /** A wait lasts until its own timeout. Only one that never had a place may fail sooner, after `requestTimeout`. */
  *patience(history) {
    const [fateOf, places] = [fatesIn(history), placesIn(history)];
    for (const { client, lease, outcome, timeout, asked, at } of all(history, "waited")) {
      if (outcome === "served" || fateOf(client).hasLeapt) continue;
      const mayFailSooner = outcome === "store failed" && (places.get(lease) ?? Infinity) > at;
      const least = mayFailSooner ? Math.min(timeout, REQUEST_TIMEOUT) : timeout;
      if (at - asked < least - ROUNDING)
        yield `${lease} asked at ${asked} for ${timeout} ms, and at ${at} ended with: ${outcome}`;
    }
  },

  *deadlines(history) {
    const fateOf = fatesIn(history);
    for (const { client, lease, timeout, asked, at } of all(history, "waited")) {
      if (at > Math.max(asked + timeout, fateOf(client).calm) + LONGEST_OVERRUN)
        yield `${lease} asked at ${asked} for ${timeout} ms, and waited until ${at}`;
    }
    for (const { client, id, limit, asked, at } of all(history, "settled")) {
      if (at > Math.max(asked, fateOf(client).calm) + limit + LONGEST_OVERRUN)
        yield `${id} began at ${asked}, may take ${limit} ms, and settled at ${at}`;
    }
  },

  /** A once's run that neither throws nor meets a fault is the last of its key, however long its work takes. */
  *renewals(history) {
    const fateOf = fatesIn(history);
    const runs = all(history, "began");
    const declined = new Set(all(history, "declined").map(({ run }) => run));
    for (const earlier of runs) {
      const { calm, died, hasLeapt } = fateOf(clientOf(earlier.run));
      if (earlier.asked < calm || died < Infinity || hasLeapt || declined.has(earlier.run)) continue;
      const later = runs.find(({ key, fence }) => key === earlier.key && fence > earlier.fence);
      if (later)
        yield `${later.run} ran ${later.key} at ${later.at}, though nothing had troubled ${earlier.run}`;
    }
  },

  /** Nothing stays in a record without a client that wants it. */
  *abandonment(history) {
    const fateOf = fatesIn(history);
    const [{ longestWork = 0 } = {}] = all(history, "audited");
    const letGo = new Map(all(history, "let go").map(({ lease, at }) => [lease, at]));
    for (const { kind, name, lease, client, term, confirmed, at, until } of all(history, "stored")) {
      const { calm, died, hasLeapt } = fateOf(client);
      const what = `The ${kind} of ${lease ?? `${client} (${name})`} was stored from ${at} until ${until}`;
      if (until > Math.max(at, died + term + LONGEST_BLUR + 1))
        yield `${what}, and its client died at ${died}`;
      if (died < Infinity || hasLeapt) continue;

      // What has no name is for one piece of work. If its client never heard of it, nobody can free it.
      let unwanted = Infinity;
      if (lease) unwanted = letGo.get(lease) ?? Infinity;
      else if (kind !== "place" && confirmed !== undefined)
        unwanted = Math.max(confirmed, calm) + longestWork;
      if (until > Math.max(unwanted, calm, at) + timeToFree(term))
        yield `${what}, and not wanted after ${unwanted}`;
    }
  },

  /** Once all is calm, nobody waits for a lock that nobody has, for longer than a dead waiter can stand in the way. */
  *idleness(history) {
    const [audited] = all(history, "audited");
    if (!audited) return;
    const calm = Math.max(0, ...all(history, "fault").map(({ until }) => until));
    const locks = all(history, "stored").filter(({ kind }) => kind === "lock");
    for (const { lease, asked, at: end } of all(history, "waited")) {
      let freeSince = Math.max(asked, calm);
      for (const { at, until } of [...locks.filter(({ at }) => at < end), { at: end, until: end }]) {
        if (at - freeSince > audited.heartbeat + timeToFree(0))
          yield `${lease} was waiting while the lock was free, from ${freeSince} until ${at}`;
        freeSince = Math.max(freeSince, until);
      }
    }
  },

  /** A calm waiter is not overtaken by one that cannot hold beside it, and that asked after it had its place. */
  *order(history) {
    const [fateOf, places] = [fatesIn(history), placesIn(history)];
    const waits = all(history, "waited");
    const isAhead = (first: Waited, second: Waited): boolean =>
      (places.get(first.lease) ?? Infinity) < second.asked;
    for (const first of waits) {
      if (!places.has(first.lease) || first.asked < fateOf(first.client).calm) continue;
      const waitedUntil = Math.min(first.at, first.asked + first.timeout - ROUNDING);
      const overtaker = waits.find(
        (second) =>
          second.outcome === "served" &&
          second.at < waitedUntil &&
          isAhead(first, second) &&
          first.weight + second.weight > (CAPACITY[first.lock] as number),
      );
      if (overtaker) yield `${overtaker.lease} was served at ${overtaker.at}, before ${first.lease}`;
    }
  },
} satisfies Record<string, Check>;
