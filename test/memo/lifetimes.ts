// Run with --expose-gc. Prints whether each value was collected, then must end by itself.
import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate, setTimeout } from "node:timers/promises";
import { createScope, getOrCompute, lazy, memoize, memoizeMethods } from "../../mod.ts";

const kept: unknown[] = [];
const keep = <T>(value: T): T => {
  kept.push(value);
  return value;
};
const wrap = (...args: unknown[]): object => ({ args });

const load = async (): Promise<string> => "loaded";

const requests = new AsyncLocalStorage<object>();
/** Returns the context of a request that does `work`. */
async function contextOf(work: () => unknown): Promise<object> {
  const context = {};
  await requests.run(context, work);
  return context;
}

/** Each returns a value that a memo has held. What must stay alive for the case to mean anything is kept. */
const cases: Record<string, () => object | Promise<object>> = {
  "a value whose argument is alive": () => keep(memoize(wrap))(keep({})),
  "a value under weak: false": () => keep(memoize(wrap, { weak: false }))({}),
  "a value that refers to its dead argument": () => keep(memoize(wrap))({}),
  "a value with one dead argument of several": () => keep(memoize(wrap))(1, keep({}), {}, "a"),
  "a value with a dead argument and a ttl": () => keep(memoize(wrap, { ttl: "1h" }))({}),
  "an async value with a dead argument": () => keep(memoize(async (key: object) => wrap(key)))({}),
  "a value with a dead instance, by value": () => keep(memoize(wrap, { by: "value" }))([new URL("a:b")]),
  "an expired value that is never read": () => keep(memoize(wrap, { ttl: 1 }))("a"),
  "an expired value whose argument is alive": () => keep(memoize(wrap, { ttl: 1 }))(keep({})),
  "an evicted value"() {
    const f = keep(memoize(wrap, { max: 1 }));
    return [f(1), f(2)][0] as object;
  },
  "a deleted value that had hits"() {
    const f = keep(memoize((key: number) => wrap(key)));
    return [f(0), f(0), f.delete(0)][0] as object;
  },
  "a value of a dropped memo with timers"() {
    const f = memoize(wrap, { ttl: "1h", ttlResolution: "1h", dispose() {} });
    return [f(), f()][0] as object;
  },
  "an object with a memoized method"() {
    const prototype = keep(
      memoizeMethods(
        {
          self() {
            return this;
          },
        },
        ["self"],
        { ttl: "1h" },
      ),
    );
    return Object.create(prototype).self();
  },
  "a value of a run that has ended"() {
    const scope = keep(createScope());
    return scope.run(keep(memoize(wrap, { scope })));
  },
  "an evicted value for several arguments"() {
    const f = keep(memoize(wrap, { max: 2 }));
    return [f(1, 1), f(1, 2), f(2, 1)][0] as object;
  },
  "a value with a dead argument, and a neighbour that lives"() {
    const f = keep(memoize(wrap));
    const shared = keep({});
    return [f(shared, {}), f(shared, 1), f(shared, keep({}))][0] as object;
  },
  "the context that first asked for an async value": () => contextOf(keep(memoize(load))),
  "the context that first asked for a value with a ttl": () =>
    contextOf(keep(memoize(load, { ttl: "1h", timeout: "1h" }))),
  "the context that loaded a dump": () =>
    contextOf(() =>
      keep(memoize(load)).load({ version: 1, entries: [{ args: [], value: "a", async: true }] }),
    ),
  "the context that first asked for a lazy value": () => contextOf(() => keep(lazy(load)).get()),
  "the context that set a lazy value": () => contextOf(() => keep(lazy(load)).set("a")),
  "the context that filled a user's map": () => contextOf(() => getOrCompute(keep(new Map()), 1, load)),
  "a dropped dependant of a lazy value": () =>
    lazy(wrap, { dependsOn: [keep(lazy(wrap))], timeout: "1h" }).get(),
};

const references = new Map<string, WeakRef<object>>();
for (const [title, make] of Object.entries(cases))
  references.set(title, await Promise.resolve(make()).then((value) => new WeakRef(value)));
await lazy(async () => {}, { timeout: "1h" }).get();
keep(memoize(wrap, { ttl: "1h" }))();

// Timers fire in order, so the sweeps for the ttls of 1 ms come before these, even if one has to be set again.
for (let round = 0; round < 3; round++) {
  await setTimeout(5);
  await setImmediate();
  globalThis.gc?.();
}
console.log(
  JSON.stringify([...references].filter(([, reference]) => reference.deref()).map(([title]) => title)),
);
