/**
 * Where a store and its features report to. Features only pass their calls through here, and src/otel knows what they
 * mean. It may come from another copy of oncely, or another release, so these shapes may only grow.
 */
import { monotonic } from "../core/clock.ts";
import { sharedByCopies } from "../core/copies.ts";

export type Feature =
  "cache" | "lock" | "throttle" | "once" | "job" | "counter" | "sequence" | "queue" | "claims" | "map";

/** Who listens to a store and its features. None of these throws. */
export interface Monitor {
  /** Set by `instrument`. */
  observer?: Observer;
  /** For the store's `onEvent`. */
  onRequest?: Observer["request"];
}

/** One feature's object, as an observer knows it. */
export interface Site {
  monitor: Monitor;
  feature: Feature;
  /** A lock's is its key. */
  name: string;
}

export interface Observer {
  /** Calls `method` once and at once, in the caller's async context, and returns or throws as that does. */
  call(
    site: Site,
    operation: string,
    method: (...args: never) => unknown,
    self: unknown,
    args: unknown[],
  ): unknown;
  /** A cache has looked for a key. */
  lookup(site: Site, result: "local" | "store" | "stale" | "miss"): void;
  /** A lock's lease has ended, after `duration` milliseconds. */
  held(site: Site, outcome: "released" | "lost", duration: number): void;
  /** A cache or a throttle has gone on after an error. */
  error(site: Site, error: unknown): void;
  /** A request to the store has ended. `verb` is a `Verb`. */
  request(verb: string, key: string, duration: number, error: unknown): void;
}

type Monitored = { readonly oncelyMonitor?: Monitor };

/** For the stores that no adapter has made. Those may be frozen. */
const monitors = /* @__PURE__ */ sharedByCopies("monitors", /* @__PURE__ */ new WeakMap<object, Monitor>());

export function monitorOf(store: Monitored): Monitor {
  if (store.oncelyMonitor) return store.oncelyMonitor;
  const monitor = monitors.get(store) ?? {};
  monitors.set(store, monitor);
  return monitor;
}

export function siteOf(store: Monitored, feature: Feature, name: string): Site {
  return { monitor: monitorOf(store), feature, name };
}

type Method = (...args: never) => unknown;

/** Gives the function to call in place of `method`, which is that itself unless the site has an observer. */
export function observing<Given extends Method>(site: Site, operation: string, method: Given): Given {
  const { observer } = site.monitor;
  return observer ? (through(observer, site, operation, method) as Given) : method;
}

/** Apart from `observing`, as a function allocates its closure's variables even if it returns before making it. */
function through(observer: Observer, site: Site, operation: string, method: Method): Method {
  return function (this: unknown, ...args: unknown[]): unknown {
    return observer.call(site, operation, method, this, args);
  };
}

/** Has each method of a feature's object observed. A rest parameter would cost each call an array. */
export function observed<Api extends object>(site: Site, api: Api): Api {
  for (const [operation, method] of Object.entries(api)) {
    if (typeof method !== "function") continue;
    (api as Record<string, unknown>)[operation] = (a: unknown, b: unknown, c: unknown, d: unknown) =>
      observing(site, operation, method).call(api, a, b, c, d);
  }
  return api;
}

/** Starts timing a request if anyone listens, and gives the function that reports its end. */
export function timeRequest(
  monitor: Monitor | undefined,
  verb: string,
  key: string,
): ((error?: unknown) => void) | undefined {
  return monitor?.observer || monitor?.onRequest ? startTiming(monitor, verb, key) : undefined;
}

/** Apart from `timeRequest` for the same reason as `through`. */
function startTiming(monitor: Monitor, verb: string, key: string): (error?: unknown) => void {
  const sentAt = monotonic();
  return (error) => {
    const duration = monotonic() - sentAt;
    monitor.onRequest?.(verb, key, duration, error);
    monitor.observer?.request(verb, key, duration, error);
  };
}
