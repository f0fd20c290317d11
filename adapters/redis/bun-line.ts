/**
 * The second connection of a `Bun.RedisClient`.
 *
 * Bun keeps a process alive for as long as it has a subscription, and has no `unref` for it. A waiter wants that,
 * but a local tier listens for as long as it has copies, and a script that has ended would never exit. Nothing
 * tells such a script from a server that is idle. So a line that only local tiers are using gives up once the
 * client's stores have been quiet for a while. They drop their copies, as after any lost connection, and listen
 * again when they are next used. The while grows with the client's age, so a server seldom pays for this.
 */
import { type Stopwatch, stopwatch } from "../../src/support/clock.ts";
import { emit } from "../../src/support/events.ts";
import { ignore } from "../../src/support/waiting.ts";
import type { Line } from "../shared/subscriptions.ts";
import { hasServerCode } from "./errors.ts";

/** `Bun.RedisClient`, as far as it is used here. */
export interface BunRedis {
  connected: boolean;
  onclose: unknown;
  onconnect: unknown;
  send(command: string, args: string[]): Promise<unknown>;
  duplicate(): Promise<BunRedis>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  unsubscribe(channel: string): Promise<unknown>;
  close(): void;
}

/** What a client's stores have asked of it. */
export interface Activity {
  requests: number;
  /** From when the first line opened. */
  age?: Stopwatch;
  /** The channels that the server denied when they were last asked for. */
  denied: Set<string>;
}

const SHORTEST_QUIET = 1000;
const QUIET_PER_AGE = 0.1;

/** A local tier's channel is named as the keys of its cache or map are. */
const OF_A_LOCAL_TIER = /\{(cache|map):/;

/** Gives a function that says whether there has been no request for long enough. It has to be asked regularly. */
function watchForQuiet(activity: Activity): () => boolean {
  activity.age ??= stopwatch();
  const { age } = activity;
  let [requests, lastRequestAt] = [activity.requests, age()];
  return () => {
    if (activity.requests !== requests) [requests, lastRequestAt] = [activity.requests, age()];
    return age() - lastRequestAt > Math.max(SHORTEST_QUIET, lastRequestAt * QUIET_PER_AGE);
  };
}

/** Bun closes a connection on which a subscription is denied, so one that was denied before is tried apart. */
async function tryApart(client: BunRedis, channel: string): Promise<void> {
  const trial = await client.duplicate();
  try {
    await trial.subscribe(channel, ignore);
  } finally {
    close(trial, [channel]);
  }
}

function close(line: BunRedis, channels: Iterable<string>): void {
  // In Bun 1.4, the subscriptions of a closed connection still keep the process alive.
  for (const channel of channels) emit(() => line.unsubscribe(channel));
  line.close();
}

export async function openBunLine(client: BunRedis, activity: Activity, onBroken: () => void): Promise<Line> {
  // The client connects at its first command, and counts as closed until then.
  if (!client.connected) await client.send("PING", []);
  const line = await client.duplicate();
  await line.send("PING", []);
  line.onclose = onBroken;
  // It reconnects in silence, so connecting again is the only sign of a break.
  line.onconnect = onBroken;

  const channels = new Set<string>();
  const isQuiet = watchForQuiet(activity);
  const isIdle = (): boolean => isQuiet() && [...channels].every((channel) => OF_A_LOCAL_TIER.test(channel));
  return {
    async listen(channel, onMessage) {
      if (activity.denied.has(channel)) await tryApart(client, channel);
      activity.denied.delete(channel);
      channels.add(channel);
      await line.subscribe(channel, onMessage).catch((error) => {
        if (hasServerCode(error, "NOPERM")) activity.denied.add(channel);
        throw error;
      });
      return () => channels.delete(channel) && line.unsubscribe(channel);
    },
    isSound: () => client.connected && line.connected && !isIdle(),
    close: () => close(line, channels),
  };
}
