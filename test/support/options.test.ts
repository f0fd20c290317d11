// Options may be an instance of a class, or inherit from other options.
import { describe, expect, test } from "vitest";
import { upstashStore } from "../../adapters/upstash.ts";
import * as oncely from "../../mod.ts";
import { callable, count, readOptions } from "../../src/core/checks.ts";
import { storeConformance } from "../../src/testing/mod.ts";

const read = (options: object) => readOptions("test", options, { limit: count, onSave: callable });

/** An instance whose class has these functions as methods and the rest as getters, with a field of its own. */
function instanceWith(options: object): never {
  class Options {
    state = "its own";
  }
  for (const [name, value] of Object.entries(options)) {
    function method(this: Options, ...args: unknown[]): unknown {
      expect(this.state).toBe("its own");
      return value(...args);
    }
    Object.defineProperty(
      Options.prototype,
      name,
      typeof value === "function" ? { value: method } : { get: () => value },
    );
  }
  return new (class extends Options {})() as never;
}

test("a method is called with its this, private fields included", () => {
  class Hooks {
    #saves = 0;
    log = [];
    limit = 2;
    onSave(): number {
      return ++this.#saves;
    }
  }
  const { limit, onSave } = read(new Hooks()) as Hooks;
  expect([limit, onSave(), onSave()]).toEqual([2, 1, 2]);
});

test("a getter counts, and is checked", () => {
  expect(read(instanceWith({ limit: 2 }))).toEqual({ limit: 2 });
  expect(() => read(instanceWith({ limit: 0 }))).toThrow("limit must be an integer of at least 1");
});

test("a function keeps its properties, as a schema needs", () => {
  const onSave = Object.assign(() => {}, { "~standard": 1 });
  expect(read(Object.create({ onSave })).onSave["~standard"]).toBe(1);
});

test("inherited options count, and the object's own come first", () => {
  const defaults = {
    limit: 1,
    onSave() {
      return this.limit;
    },
  };
  const { limit, onSave } = read(Object.assign(Object.create(defaults), { limit: 2 })) as typeof defaults;
  expect([limit, onSave()]).toEqual([2, 2]);
});

test.each([
  ["a plain object", { limt: 2, onSave() {} }],
  ["an heir of options", Object.assign(Object.create({ onSave() {} }), { limt: 2 })],
  ["inherited options", Object.create({ limt: 2, onSave() {} })],
  ["an instance that has only data", Object.assign(new (class Settings {})(), { limt: 2 })],
])("a misspelt option is refused in %s", (_, options) => {
  expect(() => read(options)).toThrow('unknown option "limt" (the options are limit, onSave)');
});

test.each(["limt", "limmit", "limet", "liimt", "Limit"])(
  "%s is refused beside the state of a class's hooks",
  (name) => {
    const withField = (field: string) => Object.assign(instanceWith({ onSave() {} }), { [field]: 2 });
    expect(() => read(withField(name))).toThrow(`unknown option "${name}"`);
    for (const state of ["limits", "least", "saves"])
      expect(Object.keys(read(withField(state)))).toEqual(["onSave"]);
  },
);

describe.each([
  ["an instance", instanceWith],
  ["an heir", (options: object) => Object.create(options) as never],
])("from %s", (_, optionsWith) => {
  const store = oncely.memoryStore();
  const cache = oncely.createCache(store, "rows");
  const wrong = "no duration";

  test.each<[string, string, (options: never) => unknown]>([
    ["createCache", "ttl", (options) => oncely.createCache(store, "a", options)],
    ["cache.fetch", "ttl", (options) => cache.fetch("a", () => 1, options)],
    ["cache.set", "ttl", (options) => cache.set("a", 1, options)],
    ["cache.wrap", "ttl", (options) => cache.wrap("a", () => 1, options)()],
    ["createMap", "timeout", (options) => oncely.createMap(store, "a", options)],
    ["createLock", "ttl", (options) => oncely.createLock(store, "a", options)],
    ["lock.run", "ttl", (options) => oncely.createLock(store, "a").run(() => {}, options)],
    ["createLocks", "ttl", (options) => oncely.createLocks(store, options)],
    ["createSemaphore", "limit", (options) => oncely.createSemaphore(store, "a", options)],
    ["createReadWriteLock", "ttl", (options) => oncely.createReadWriteLock(store, "a", options)],
    ["createOnce", "ttl", (options) => oncely.createOnce(store, "a", options)],
    ["createJob", "leaseTtl", (options) => oncely.createJob(store, "a", options)],
    ["createCounter", "delay", (options) => oncely.createCounter(store, "a", options)],
    ["createSequence", "leaseTtl", (options) => oncely.createSequence(store, "a", options)],
    ["createBatchQueue", "leaseTtl", (options) => oncely.createBatchQueue(store, "a", options)],
    ["createClaims", "ttl", (options) => oncely.createClaims(store, "a", options)],
    ["createThrottle", "period", (options) => oncely.createThrottle(store, "a", options)],
    ["memoize", "ttl", (options) => oncely.memoize(Math.sqrt, options)],
    ["an adapter", "requestTimeout", (options) => upstashStore(() => expect.fail(), options)],
    ["storeConformance", "patience", (options) => storeConformance(oncely.memoryStore, options)],
  ])("%s reads its %s", async (_, name, use) => {
    await expect((async () => use(optionsWith({ [name]: wrong })))()).rejects.toThrow(`${name} must be`);
  });

  test("migratingStore asks its phase", async () => {
    const [from, to] = [oncely.memoryStore(), oncely.memoryStore()];
    const moving = oncely.migratingStore(optionsWith({ from, to, phase: () => "to" }));
    const isLocked = () => Promise.all([from, to].map((each) => oncely.createLock(each, "a").isLocked()));
    expect(await oncely.createLock(moving, "a").run(isLocked)).toEqual([false, true]);
  });
});
