// A Bun script that keeps its results between runs, with no server.
// bun examples/bun-script.ts 1000000
import { Database } from "bun:sqlite";
import { createCache } from "oncely";
import { sqliteStore } from "oncely/sqlite";

const store = sqliteStore(new Database(process.env.CACHE_FILE ?? "primes.db"));

const primesBelow = createCache<number>(store, "primes", { ttl: "30d" }).wrap(
  "below",
  (limit: number): number => {
    console.log("Counting...");
    const isComposite = new Uint8Array(limit);
    let count = 0;
    for (let number = 2; number < limit; number++) {
      if (isComposite[number]) continue;
      count++;
      for (let multiple = number * number; multiple < limit; multiple += number) isComposite[multiple] = 1;
    }
    return count;
  },
);

console.log(await primesBelow(Number(process.argv[2] ?? 1_000_000)));
