import { createMap, type PersistentMap } from "../../mod.ts";
import { connect } from "../../test/fixtures/clients.ts";
import { interleave, median, times } from "../report.ts";

const SIZES = [1000, 100_000];
const CALLS = 20;

async function fill(map: PersistentMap, size: number): Promise<void> {
  for (let from = 0; from < size; from += 1000) {
    await Promise.all(Array.from({ length: 1000 }, (_, at) => map.set(`key:${from + at}`, { at })));
  }
}

/** One row per operation: its microseconds at each size, and their ratio. */
export async function mapCosts(name: string, url: string): Promise<string[][]> {
  const connection = await connect(url);
  const maps = SIZES.map((size) => ({ size, map: createMap(connection.store(), `bench:${size}`) }));
  for (const { map, size } of maps) await fill(map, size);
  let added = 0;
  const anyKey = (size: number): string => `key:${Math.floor(Math.random() * size)}`;
  const operations: Record<string, (map: PersistentMap, size: number) => Promise<unknown>> = {
    get: (map, size) => map.get(anyKey(size)),
    "set, a key that is there": (map, size) => map.set(anyKey(size), { at: 0 }),
    "set, a new key": (map) => map.set(`added:${added++}`, { at: 0 }),
    size: (map) => map.size(),
    first: (map) => map.first(),
  };

  const rows: string[][] = [];
  for (const [label, operate] of Object.entries(operations)) {
    const races = maps.map(({ map, size }) => [
      size,
      async () => {
        const started = performance.now();
        for (let call = 0; call < CALLS; call++) await operate(map, size);
        return ((performance.now() - started) * 1000) / CALLS;
      },
    ]);
    const samples = await interleave<number>(Object.fromEntries(races), 11);
    const [small = 0, large = 0] = SIZES.map((size) => median(samples[size] ?? []));
    rows.push([name, label, small.toFixed(0), large.toFixed(0), times(large / small)]);
  }
  await connection.close();
  return rows;
}
