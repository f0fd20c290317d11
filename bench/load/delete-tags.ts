import { createCache, memoryStore } from "../../mod.ts";
import { cpuTimeOf } from "./cpu-time.ts";
import type { LoadRow } from "./row.ts";

export const deleteTags: LoadRow = {
  label: "`deleteTags` of n tags, with n local copies in each of two caches",
  usualSize: 1000,
  unit: "ms of CPU",
  async measure(size) {
    const store = memoryStore();
    const open = () => createCache(store, "bench", { local: { max: 2 * size, ttl: "1h" } });
    const [deleter, hearer] = [open(), open()];
    const keys = Array.from({ length: size }, (_, at) => `${at}`);
    for (const key of keys) await deleter.set(key, key, { tags: [key] });
    // The start of its subscription empties a tier once.
    for (const cache of [deleter, hearer, deleter, hearer]) for (const key of keys) await cache.get(key);
    const copies = (): number => deleter.stats().localSize + hearer.stats().localSize;
    if (copies() !== 2 * size) throw new Error("Some values have no local copy");
    const cost = await cpuTimeOf(() => deleter.deleteTags(keys));
    if (copies() > 0) throw new Error("Some local copies are left");
    return cost;
  },
};
