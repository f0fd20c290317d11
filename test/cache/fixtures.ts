import {
  type Cache,
  type CacheEvent,
  type CacheOptions,
  createCache,
  type LoadContext,
  type Store,
} from "../../mod.ts";
import type { Backend } from "../harness/backends.ts";
import { deferred } from "../harness/events.ts";
import { intercept, type StoreCall } from "../harness/intercept.ts";

/** The same cache on each store, as separate processes would have it. */
export function cachesOn(stores: Store[], options?: CacheOptions): [Cache, Cache, Cache, ...Cache[]] {
  return stores.map((store) => createCache(store, "test", options)) as never;
}

export function trio(backend: Backend, options?: CacheOptions): [Cache, Cache, Cache, ...Cache[]] {
  return cachesOn(backend.fleet(3), options);
}

export const unused = (): never => {
  throw new Error("This loader should not have been called");
};

export const failing = (): never => {
  throw new Error("The origin is down");
};

/** A loader that says when it has started, and ends when the test says so. */
export function heldLoader() {
  const [started, result] = [deferred<LoadContext>(), deferred<unknown>()];
  const held = {
    calls: 0,
    started: started.promise,
    resolve: result.resolve,
    reject: result.reject,
    load(context: LoadContext): Promise<unknown> {
      held.calls++;
      started.resolve(context);
      return result.promise;
    },
  };
  return held;
}

/** Options that gather a cache's events and its background work. */
export function observer() {
  const events: CacheEvent[] = [];
  const work: Promise<void>[] = [];
  return {
    events,
    errors: () => events.filter((event) => event.type === "error"),
    settled: () => Promise.all(work),
    options: {
      onEvent: (event: CacheEvent) => events.push(event),
      waitUntil: (promise: Promise<void>) => work.push(promise),
    },
  };
}

/** Stores whose `now` the test can move ahead, so that entries age without a wait. */
export function timeTravel(stores: Store[]): { stores: Store[]; skip(ms: number): void } {
  let ahead = 0;
  const shifted = (store: Store): Store => ({
    ...store,
    async now(key) {
      const { earliest, latest } = await store.now(key);
      return { earliest: earliest + ahead, latest: latest + ahead };
    },
  });
  return {
    stores: stores.map(shifted),
    skip(ms) {
      ahead += ms;
    },
  };
}

export function deaf(store: Store): Store {
  return { ...store, publish: undefined, subscribe: undefined };
}

export const isWrite = ({ method }: StoreCall): boolean => /^(set|delete|compare|expire)/.test(method);

/** A store that keeps each write, so that the test can deliver it again later. */
export function recording(store: Store): {
  store: Store;
  writes: (StoreCall & { resend(): Promise<unknown> })[];
} {
  const writes: ReturnType<typeof recording>["writes"] = [];
  return {
    writes,
    store: intercept(store, (call, resend) => {
      if (isWrite(call)) writes.push({ ...call, resend });
      return resend();
    }),
  };
}

/** A store that, once armed, holds the next matching call: before it is sent, or before its reply is given. */
export function holding(store: Store, stage: "request" | "reply", matches: (call: StoreCall) => boolean) {
  const [reached, released] = [deferred(), deferred()];
  let isArmed = false;
  return {
    reached: reached.promise,
    release: released.resolve,
    arm(): void {
      isArmed = true;
    },
    store: intercept(store, async (call, send) => {
      if (!isArmed || !matches(call)) return send();
      isArmed = false;
      const reply = stage === "reply" ? await send() : undefined;
      reached.resolve();
      await released.promise;
      return stage === "reply" ? reply : send();
    }),
  };
}

/** Each way to invalidate the key "k", whose loads have the tag "t", and what it leaves there. */
export const invalidations: { name: string; run(cache: Cache): Promise<void>; left?: string }[] = [
  { name: "delete", run: (cache) => cache.delete("k") },
  { name: "deleteMany", run: (cache) => cache.deleteMany(["other", "k"]) },
  { name: "deleteTags", run: (cache) => cache.deleteTags(["t"]) },
  { name: "clear", run: (cache) => cache.clear() },
  { name: "set", run: (cache) => cache.set("k", "set"), left: "set" },
];

export const TAGGED = { tags: ["t"] };
