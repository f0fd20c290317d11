// Turns the events of a cache and a lock into OpenTelemetry metrics, and prints them.
// npm install oncely @opentelemetry/api @opentelemetry/sdk-metrics && npx tsx opentelemetry.ts
import type { Meter } from "@opentelemetry/api";
import {
  ConsoleMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from "@opentelemetry/sdk-metrics";
import { type CacheEvent, createCache, createLock, type LockEvent, memoryStore } from "oncely";

// Keys are left out of the attributes: each distinct one would be a time series of its own.
function cacheMetrics(meter: Meter, cache: string): (event: CacheEvent) => void {
  const reads = meter.createCounter("oncely.cache.reads");
  const errors = meter.createCounter("oncely.cache.errors");
  const loads = meter.createHistogram("oncely.cache.load.duration", { unit: "ms" });
  const breaker = meter.createGauge("oncely.cache.breaker.open");
  return (event) => {
    if (event.type === "hit") reads.add(1, { cache, result: event.source });
    else if (event.type === "miss") reads.add(1, { cache, result: "miss" });
    else if (event.type === "loaded") loads.record(event.duration, { cache });
    else if (event.type === "error") errors.add(1, { cache, source: event.source });
    else if (event.type === "breaker") breaker.record(Number(event.isOpen), { cache });
  };
}

function lockMetrics(meter: Meter, lock: string): (event: LockEvent) => void {
  const events = meter.createCounter("oncely.lock.events");
  const waits = meter.createHistogram("oncely.lock.wait.duration", { unit: "ms" });
  const holds = meter.createHistogram("oncely.lock.hold.duration", { unit: "ms" });
  return (event) => {
    events.add(1, { lock, type: event.type });
    if (event.type === "acquired") waits.record(event.waited, { lock });
    else if (event.type === "released") holds.record(event.held, { lock });
  };
}

// In production, swap the console for your own exporter, such as OTLP or Prometheus.
const reader = new PeriodicExportingMetricReader({ exporter: new ConsoleMetricExporter() });
const provider = new MeterProvider({ readers: [reader] });
const meter = provider.getMeter("shop");

const store = memoryStore();
const prices = createCache<number>(store, "prices", { onEvent: cacheMetrics(meter, "prices") });
const checkout = createLock(store, "checkout", { onEvent: lockMetrics(meter, "checkout") });

for (const item of ["tea", "tea", "cake", "tea"]) {
  await checkout.run(() => prices.fetch(item, () => item.length));
}
await prices.fetch("soup", () => Promise.reject(new Error("Sold out"))).catch(() => {});

await provider.shutdown();
