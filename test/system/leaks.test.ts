import { describe, expect, it } from "vitest";
import { runtimeFor, startChild } from "../fixtures/processes.ts";
import { startOwn } from "../formats/fixtures/raw.ts";

/** The memory store clears expired keys in bulk, so the heap swings by some hundred kilobytes. */
const MOST_GROWTH = 1_000_000;
/** A counter has a timer for each of its 32 shards. */
const MOST_TIMERS = 100;

const LASTING = [
  "claim:claims::7",
  "job:job:kept",
  "map:map:entry:kept",
  "map:map:root",
  "sequence:sequence",
];
const lastingOn = {
  redis: LASTING.map((key) => `oncely:{${key}}`),
  upstash: LASTING.map((key) => `oncely:{${key}}`),
  memcached: LASTING.map((key) => `oncely:|${key}`),
  nats: [
    "oncely-clock",
    ...LASTING.map((key) => `oncely=003a.${key.replaceAll(":", ".").replace("..", ".=.")}`),
    // Whose turn it is to sweep. It lasts for one sweepInterval.
    "oncely=003a.sweep",
  ],
  sqlite: LASTING,
  postgres: LASTING,
};

describe.concurrent("leaks", () => {
  it("a million operations on distinct keys leave no heap, timers, listeners or subscriptions", async () => {
    const child = startChild(new URL("./fixtures/leaks/heap-child.ts", import.meta.url), null, "node", [
      "--expose-gc",
    ]);
    await child.ended;
    const [end, planted] = [child.messages.pop(), child.messages.pop()];
    expect(child.messages.reduce((sum, { operations }) => sum + operations, 0)).toBe(1_000_000);
    for (const { feature, growth, mostTimers } of child.messages) {
      expect(growth, feature).toBeLessThan(MOST_GROWTH);
      expect(mostTimers, feature).toBeLessThan(MOST_TIMERS);
    }
    expect(end).toEqual({ timers: 0, subscriptions: 0, listeners: 0 });
    expect(planted.growth, "one entry kept per operation shows in the shortest run").toBeGreaterThan(
      MOST_GROWTH,
    );
  });

  it.for(Object.keys(lastingOn))(
    "%s keeps only what is meant to last, and no subscription",
    async (name, { onTestFinished }) => {
      const { url, stop } = await startOwn(name);
      onTestFinished(async () => void (await stop()));
      const script = new URL("./fixtures/leaks/store-child.ts", import.meta.url);
      const child = startChild(script, { name, url, lasting: lastingOn[name].length }, runtimeFor(url));
      await child.ended;
      expect(child.messages).toEqual([{ left: lastingOn[name], subscriptions: 0 }]);
    },
  );
});
