// One process of a fleet. `input().role` says what it does.
import { createCache, createMap, type Store } from "../../mod.ts";
import { input, ready, say } from "../harness/child.ts";
import { connect } from "../harness/clients.ts";
import { sleep, until } from "../harness/events.ts";

const { url, prefix, role, id } = input();
const range = (length: number): number[] => Array.from({ length }, (_, at) => at);

async function slowly(key: string): Promise<unknown> {
  say({ loaded: key });
  await sleep(150);
  return [key, id, new Date(0)];
}

const roles: Record<string, (store: Store) => Promise<unknown>> = {
  /** Ten callers for each of three keys, and a wrapped function. */
  async stampede(store) {
    const cache = createCache(store, "test", { local: true });
    const wrapped = cache.wrap("slowly", ({ key }: { key: string; at: Date }) => slowly(key));
    const calls = range(30).map((at) => cache.fetch(`${at % 3}`, () => slowly(`${at % 3}`)));
    const values = await Promise.all([...calls, wrapped({ key: "wrapped", at: new Date(1) })]);
    return values.map(
      (value) => `${(value as unknown[]).slice(0, 2)} ${(value as unknown[])[2] instanceof Date}`,
    );
  },
  hang: (store) => createCache(store, "test").fetch("k", () => new Promise(() => say("loading"))),
  takeOver: (store) => createCache(store, "test").fetch("k", () => "taken over"),
  /** Leaves a refresh running, a local copy and a subscription, none of which may keep the process alive. */
  async leave(store) {
    const cache = createCache(store, "test", {
      ttl: 1,
      staleWhileRevalidate: "1h",
      loadTimeout: "1h",
      local: { ttl: "1h" },
    });
    await cache.fetch("lasting", () => 1, { ttl: "1h" });
    await cache.set("k", "stale");
    await until(async () => !(await cache.has("k")));
    await cache.fetch("k", () => new Promise(() => {}));
    await until(() => cache.stats().loads === 2);
    return "refreshing";
  },
  async share(store) {
    const map = createMap<unknown>(store, "test");
    const value = await map.fetch("once", () => slowly("once"));
    for (const at of range(8)) {
      await Promise.all([
        map.update("count", (count = 0) => (count as number) + 1),
        map.set(`shared ${id}.${at}`, at),
      ]);
    }
    return value;
  },
  /** Adds keys without end, and says so after each. */
  async write(store) {
    const map = createMap(store, "test");
    for (let at = 0; ; at++) {
      await map.set(`${id}.${at}`.padEnd(500), at);
      say({ written: `${id}.${at}` });
    }
  },
  async inspect(store) {
    const map = createMap(store, "test");
    const entries: Record<string, unknown> = {};
    for await (const { key, value } of map) entries[key.trim()] = value;
    return { size: await map.size(), entries };
  },
};

const connection = await connect(url);
await ready();
say({ result: await roles[role]?.(connection.store({ prefix, requestTimeout: "30s" })) });
await connection.close();
