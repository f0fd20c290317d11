import type { Store } from "../store/store.ts";

export type InNewRequest = <T>(call: () => Promise<T>) => Promise<T>;

/** The same store, with each of its calls made inside `inNewRequest`. */
export function acrossRequests(store: Store, inNewRequest: InNewRequest): Store {
  const { name, requestTimeout, maxValueBytes, evicts, list, publish, subscribe, sweep } = store;
  const moved =
    <Args extends unknown[], Result>(method: (...args: Args) => Promise<Result>) =>
    (...args: Args): Promise<Result> =>
      inNewRequest(() => method.apply(store, args));
  const listAll = moved(async (prefix: string) => {
    const keys: string[] = [];
    for await (const key of store.list?.(prefix) ?? []) keys.push(key);
    return keys;
  });

  return {
    ...{ name, requestTimeout, maxValueBytes, evicts },
    get: moved(store.get),
    set: moved(store.set),
    delete: moved(store.delete),
    setNX: moved(store.setNX),
    compareAndSwap: moved(store.compareAndSwap),
    compareAndDelete: moved(store.compareAndDelete),
    expire: moved(store.expire),
    now: moved(store.now),
    publish: publish && moved(publish),
    subscribe: subscribe && moved(subscribe),
    sweep: sweep && moved(sweep),
    list:
      list &&
      async function* (prefix) {
        yield* await listAll(prefix);
      },
  };
}
