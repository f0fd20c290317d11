import { expect, it } from "vitest";
import { runtimeFor, startChild } from "../fixtures/processes.ts";
import { startOwn } from "../formats/fixtures/raw.ts";

const MB = 1_000_000;

/** The keys alone take about 130 bytes each. NATS reads each key that matches, so only some of its names do. */
it.for([
  { name: "redis", count: 200_000, start: "k:", listed: 200_000, mostGrowth: 12 * MB },
  { name: "postgres", count: 100_000, start: "k:", listed: 100_000, mostGrowth: 3 * MB },
  { name: "sqlite", count: 100_000, start: "k:", listed: 100_000, mostGrowth: 3 * MB },
  { name: "nats", count: 250_000, start: "k:249", listed: 1111, mostGrowth: 28 * MB },
] as const)(
  "$name lists each of many keys once, in bounded memory, for a consumer that is slow or stops",
  async ({ listed, mostGrowth, ...setting }, { onTestFinished }) => {
    const { url, stop } = await startOwn(setting.name);
    onTestFinished(async () => void (await stop()));
    const script = new URL("./fixtures/leaks/list-child.ts", import.meta.url);
    const child = startChild(script, { ...setting, url }, runtimeFor(url), ["--expose-gc"]);
    await child.ended;
    const [result] = child.messages;
    expect(result).toMatchObject({ listed, repeats: 0 });
    expect(result.growth).toBeLessThan(mostGrowth);
    expect(result.afterStopping).toBeLessThan(3 * MB);
  },
);
