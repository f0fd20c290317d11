// Compiled by the system tests in both decorator modes.
import { cached, cachedOf, createCache, memoryStore } from "../../mod.ts";

const cache = createCache(memoryStore(), "test");
let calls = 0;

class Report {
  cacheKey = 1;
  @cached(cache, { ttl: "1m", tags: (currency: string) => [currency] })
  async total(currency: string): Promise<string> {
    return `${currency} ${++calls}`;
  }
  @cached(cache)
  static async count(): Promise<number> {
    return ++calls;
  }
}

const totals: string[] = [await new Report().total("EUR"), await new Report().total("EUR")];
await cachedOf(new Report(), "total").delete("EUR");
console.log(...totals, await new Report().total("EUR"), await Report.count(), await Report.count());

export async function typesOnly(): Promise<unknown[]> {
  // @ts-expect-error: the arguments are the method's
  await cachedOf(new Report(), "total").delete(1);
  const inferred: number = await cache.fetch("k", async () => 1);
  const names = createCache<string>(memoryStore(), "names");
  // @ts-expect-error: a cache of strings holds no number
  await names.fetch("k", () => 1);
  const wrapped = cache.wrap("f", async (id: number) => ({ id }), {
    ttl: ({ id }) => id,
    tags: (id) => [id.toFixed()],
  });
  // @ts-expect-error: the arguments are the function's
  await wrapped("1");
  return [inferred, (await wrapped(1)).id];
}
