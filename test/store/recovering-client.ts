// A client that makes calls when its parent says so, and reports what each one gave.
import { createInterface } from "node:readline";
import { createCache, createLock, createSequence, type Store } from "../../mod.ts";
import { input, say } from "../harness/child.ts";
import { connect } from "../harness/clients.ts";

/** Each call has one right answer, and has `name` in each request about its keys. */
const calls = {
  get: (store: Store, name: string) => store.get(`${name}-value`),
  setNX: (store: Store, name: string) => store.setNX(`${name}-value`, "stolen"),
  compareAndSwap: (store: Store, name: string) => store.compareAndSwap(`${name}-value`, "wrong", "stolen"),
  tryAcquire: async (store: Store, name: string) =>
    (await createLock(store, `${name}-held`).tryAcquire()) ? "granted" : "busy",
  run: (store: Store, name: string) => createLock(store, `${name}-${crypto.randomUUID()}`).run(() => name),
  next: (store: Store, name: string) => createSequence(store, name).next(),
  async cache(store: Store, name: string) {
    const cache = createCache(store, name, { local: false });
    const value = crypto.randomUUID();
    await cache.set(value, value);
    const found = await cache.get(value);
    return found === value ? "kept" : (found ?? "missed");
  },
};

export type CallName = keyof typeof calls;

const steps = {
  ...calls,
  async prepare(store: Store, name: string) {
    await store.set(`${name}-value`, `the value of ${name}`);
    await createLock(store, `${name}-held`, { ttl: "1h" }).acquire();
  },
  /** Reads enough keys at once to reach every server of a cluster, and every connection of a pool. */
  async probe(store: Store) {
    await Promise.all(Array.from({ length: 16 }, (_, at) => store.get(`probe-${at}`)));
  },
};

const { url } = input();
const connection = await connect(url);
// The stores last for the whole test, as each remembers which scripts it has sent.
const stores = {
  patient: connection.store({ requestTimeout: "20s" }),
  usual: connection.store(),
  hasty: connection.store({ requestTimeout: 500 }),
};

export type Step = keyof typeof steps;
export type StoreName = keyof typeof stores;

for await (const line of createInterface({ input: process.stdin })) {
  const { id, step, name, store } = JSON.parse(line);
  steps[step](stores[store], name).then(
    (value) => say({ id, value }),
    (error) => say({ id, error: { name: error.name, text: `${error.message}: ${error.cause}` } }),
  );
}
