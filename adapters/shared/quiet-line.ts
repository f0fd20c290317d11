/**
 * A line on one of Bun's own clients.
 *
 * Bun keeps a process alive for as long as it has a subscription, and has no `unref` for it. A waiter wants that,
 * but a local tier listens for as long as it has copies, and a script that has ended would never exit. Nothing
 * tells such a script from a server that is idle. So a line that only local tiers are using gives up once the
 * client's stores have been quiet for a while. They drop their copies, as after any lost connection, and listen
 * again when they are next used. The while grows with the client's age, so a server seldom pays for this.
 */
import { type Stopwatch, stopwatch } from "../../src/support/clock.ts";
import type { Line } from "./subscriptions.ts";

/** What a client's stores have asked of it. */
export interface Activity {
  requests: number;
  /** From when the first line opened. */
  age?: Stopwatch;
}

const SHORTEST_QUIET = 1000;
const QUIET_PER_AGE = 0.1;

/** A local tier's channel is named as the keys of its cache or map are. It follows a prefix, and a brace or a line break. */
const OF_A_LOCAL_TIER = /[{\n](cache|map):/;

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

export function endingWhenQuiet(line: Line, activity: Activity): Line {
  const channels = new Set<string>();
  const isQuiet = watchForQuiet(activity);
  const isIdle = (): boolean => isQuiet() && [...channels].every((channel) => OF_A_LOCAL_TIER.test(channel));
  return {
    async listen(channel, onMessage) {
      channels.add(channel);
      const stop = await line.listen(channel, onMessage);
      return () => channels.delete(channel) && stop();
    },
    isSound: () => line.isSound() && !isIdle(),
    close: line.close,
  };
}
