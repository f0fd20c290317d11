import { refuse } from "../support/checks.ts";
import { schedule } from "../support/clock.ts";
import { abortable } from "../support/waiting.ts";
import { ABSENT, type Fetcher } from "./fetcher.ts";
import type { Call } from "./options.ts";
import { type Found, idOf } from "./tiers.ts";
import type { LoadContext } from "./types.ts";

/** How long keys that are taken over from a failed load are gathered for one more call of the loader. */
const REGROUP = 20;

interface Wish {
  key: string;
  context: LoadContext;
  resolve(value: unknown): void;
}

/**
 * Fetches each key as `fetch` would, all at once. The loader is called when every key has either won its
 * lease or stood aside, so two batches that overlap never wait for each other's keys before they load.
 */
export function fetchBatch(
  fetcher: Fetcher,
  keys: string[],
  loader: (missing: string[], context: LoadContext) => unknown,
  call: Call,
): Promise<Found[]> {
  const undecided = new Set(keys);
  const wishes: Wish[] = [];
  const followers: AbortController[] = [];

  /** A signal for one key. With a listener per key on the caller's own, Node would warn of a leak. */
  const follow = (): AbortSignal => {
    const follower = new AbortController();
    followers.push(follower);
    return follower.signal;
  };

  const load = (): void => {
    const batch = wishes.splice(0);
    if (!batch[0]) return;
    const { signal } = batch[0].context;
    const order = new Set(batch.map(({ key }) => key));
    const missing = keys.filter((key) => order.has(key));
    const skip = (): void => {
      for (const { context } of batch) context.skip();
    };
    const loading = (async () => {
      const values = await fetcher.enter(missing.map(idOf), () => loader(missing, { signal, skip }));
      return values instanceof Map
        ? values
        : refuse(typeof values, "the loader's result", "fetch many", "a Map");
    })();
    for (const { key, context, resolve } of batch) {
      resolve(
        loading.then((values) => {
          if (values.has(key)) return values.get(key);
          context.skip();
          return ABSENT;
        }),
      );
    }
  };

  const fetchOne = (key: string): Promise<Found> => {
    const standAside = (): void => {
      if (undecided.delete(key) && undecided.size === 0) load();
    };
    const join = (context: LoadContext): Promise<unknown> =>
      new Promise((resolve) => {
        if (wishes.push({ key, context, resolve }) === 1 && !undecided.has(key)) schedule(REGROUP, load);
        standAside();
      });
    const own = call.signal ? { ...call, signal: follow() } : call;
    return fetcher.fetch({ id: idOf(key), call: own, loader: join, standAside });
  };
  return abortable(Promise.all(keys.map(fetchOne)), call.signal).catch((error) => {
    // After one key has failed, nobody is waiting for the others either.
    for (const follower of followers) follower.abort(error);
    throw error;
  });
}
