/** The instruments, which docs/observability.md lists. Recording on one never throws. */
import type { Attributes, Meter } from "./api.ts";
import { safely } from "./safely.ts";

type Count = (attributes: Attributes) => void;
type Time = (ms: number, attributes: Attributes) => void;

export interface Metrics {
  call: Time;
  work: Time;
  lockWait: Time;
  lockHold: Time;
  request: Time;
  lookup: Count;
  error: Count;
}

/** In seconds. The SDK's own buckets are for milliseconds, and would put nearly everything into the first. */
const REQUEST_BUCKETS = [
  0.0001, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10,
];
const WORK_BUCKETS = [...REQUEST_BUCKETS, 30, 60, 300, 1800];

export function metricsOn(meter: Meter): Metrics {
  function counter(name: string, unit: string, description: string): Count {
    const made = safely(() => meter.createCounter(name, { unit, description }));
    return (attributes) => safely(() => made?.add(1, attributes));
  }

  function histogram(name: string, buckets: number[], description: string): Time {
    const advice = { explicitBucketBoundaries: buckets };
    const made = safely(() => meter.createHistogram(name, { unit: "s", description, advice }));
    return (ms, attributes) => safely(() => made?.record(ms / 1000, attributes));
  }

  return {
    call: histogram("oncely.call.duration", WORK_BUCKETS, "Calls to a feature, with their waits and work."),
    work: histogram(
      "oncely.work.duration",
      WORK_BUCKETS,
      "Runs of a loader, a critical section or other work.",
    ),
    lockWait: histogram(
      "oncely.lock.wait.duration",
      WORK_BUCKETS,
      "Time until a lock was won or given up on.",
    ),
    lockHold: histogram(
      "oncely.lock.hold.duration",
      WORK_BUCKETS,
      "Time until a lease was released or lost.",
    ),
    request: histogram("oncely.store.duration", REQUEST_BUCKETS, "Calls to the store."),
    lookup: counter("oncely.cache.lookups", "{lookup}", "Keys that a cache has looked for."),
    error: counter("oncely.errors", "{error}", "Errors that a cache or a throttle has gone on after."),
  };
}
