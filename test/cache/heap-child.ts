// Says which values and results can be collected after their cache has let them go. Needs --expose-gc.
import { createCache, memoryStore } from "../../mod.ts";
import { say } from "../harness/child.ts";
import { sleep } from "../harness/events.ts";

const cache = createCache<object>({ ...memoryStore(), subscribe: undefined }, "test", {
  local: { max: 10, ttl: "1h" },
});
const refs: WeakRef<object>[] = [];
for (let at = 0; at < 300; at++) {
  refs.push(
    new WeakRef(await cache.fetch(`${at}`, () => ({ at }))),
    new WeakRef((await cache.get(`${at}`)) as object),
  );
}
await sleep(10);
(globalThis as unknown as { gc(): void }).gc();
say({ alive: refs.filter((ref) => ref.deref()).length, localSize: cache.stats().localSize });
