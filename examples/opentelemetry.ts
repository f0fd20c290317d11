// Prints the OpenTelemetry spans and metrics of a cache and a lock.
// npm install oncely @opentelemetry/api @opentelemetry/context-async-hooks @opentelemetry/sdk-metrics @opentelemetry/sdk-trace-base
// npx tsx opentelemetry.ts
import { context } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  ConsoleMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from "@opentelemetry/sdk-metrics";
import { BasicTracerProvider, ConsoleSpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { createCache, createLock, memoryStore } from "oncely";
import { instrument } from "oncely/otel";

// In production, swap the console for your own exporters, such as OTLP or Prometheus.
const reader = new PeriodicExportingMetricReader({ exporter: new ConsoleMetricExporter() });
const meters = new MeterProvider({ readers: [reader] });
const tracers = new BasicTracerProvider({
  spanProcessors: [new SimpleSpanProcessor(new ConsoleSpanExporter())],
});
// This is what nests spans. OpenTelemetry's NodeSDK sets it up for you.
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

const store = memoryStore();
instrument(store, { meter: meters.getMeter("shop"), tracer: tracers.getTracer("shop") });

const prices = createCache<number>(store, "prices");
const checkout = createLock(store, "checkout");

for (const item of ["tea", "tea", "cake", "tea"]) {
  await checkout.run(() => prices.fetch(item, () => item.length));
}
await prices.fetch("soup", () => Promise.reject(new Error("Sold out"))).catch(() => {});

await tracers.shutdown();
await meters.shutdown();
