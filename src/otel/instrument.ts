import { type Check, callable, readOptions, refuse } from "../core/checks.ts";
import { migrationOf } from "../store/migration.ts";
import { type Feature, monitorOf } from "../store/monitor.ts";
import { checkStore } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import type { Meter, Tracer } from "./api.ts";
import { Labels } from "./labels.ts";
import { metricsOn } from "./metrics.ts";
import { Telemetry } from "./telemetry.ts";

/**
 * The options of `instrument`. It needs a `meter`, a `tracer` or both.
 *
 * @example
 * ```ts
 * import { metrics } from "@opentelemetry/api";
 * import { memoryStore } from "oncely";
 * import { type InstrumentOptions, instrument } from "oncely/otel";
 *
 * const options: InstrumentOptions = {
 *   meter: metrics.getMeter("shop"),
 *   nameOf: (_feature, name) => name.split(":")[0], // "invoice" for the lock "invoice:42".
 * };
 * instrument(memoryStore(), options);
 * ```
 */
export interface InstrumentOptions {
  /** Your OpenTelemetry `Meter`. Without it there are no metrics. */
  meter?: Meter;
  /** Your OpenTelemetry `Tracer`. Without it there are no spans. */
  tracer?: Tracer;
  /**
   * Returns what attributes and spans show as a feature's name, or `undefined` for nothing. Default: the name that it
   * was created with, but nothing for a lock or a sequence, whose name is a key.
   */
  nameOf?(feature: Feature, name: string): string | undefined;
}

const ACTION = "instrument a store";

function having<T>(methods: (keyof T & string)[], kind: string, remedy: string): Check<T> {
  return (value, name, action) =>
    methods.every((method) => typeof Object(value)[method] === "function")
      ? (value as T)
      : refuse(value, name, action, `an OpenTelemetry ${kind}`, TypeError, remedy);
}

const checks = {
  meter: having<Meter>(["createCounter", "createHistogram"], "Meter", "Get one with metrics.getMeter(name)"),
  tracer: having<Tracer>(["startActiveSpan"], "Tracer", "Get one with trace.getTracer(name)"),
  nameOf: callable,
};

/**
 * Makes every feature on a store report OpenTelemetry metrics and spans, whether it was created before or after. No
 * key, value or error message goes into them. A second call for the same store takes the place of the first.
 *
 * @param store The store that you give to the features. A `migratingStore` brings both of its stores with it.
 * @param options Your `meter`, your `tracer` or both. If one throws, that is logged, and the work goes on.
 * @returns A function that stops it.
 *
 * @example
 * ```ts
 * import { metrics, trace } from "@opentelemetry/api";
 * import { createCache, memoryStore } from "oncely";
 * import { instrument } from "oncely/otel";
 *
 * const store = memoryStore();
 * const stop = instrument(store, { meter: metrics.getMeter("shop"), tracer: trace.getTracer("shop") });
 * await createCache(store, "prices").fetch("tea", () => 350); // The span "cache.fetch prices".
 * stop();
 * ```
 */
export function instrument(store: Store, options: InstrumentOptions): () => void {
  checkStore(store, ACTION);
  const { meter, tracer, nameOf } = readOptions(ACTION, options, checks);
  if (!meter && !tracer) throw new TypeError(`Cannot ${ACTION}: options must have a meter, a tracer or both`);
  const outputs = { metrics: meter && metricsOn(meter), tracer, labels: new Labels(nameOf) };
  const migration = migrationOf(store);
  const stores = migration ? [store, migration.from, migration.to] : [store];
  const attached = stores.map((each) => ({
    monitor: monitorOf(each),
    observer: new Telemetry(outputs, each.name ?? "custom"),
  }));
  for (const { monitor, observer } of attached) monitor.observer = observer;
  return () => {
    for (const { monitor, observer } of attached)
      if (monitor.observer === observer) monitor.observer = undefined;
  };
}
