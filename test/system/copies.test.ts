// Two copies of oncely in one program, as importing and requiring it give.
import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { describe, expect, it } from "vitest";
import * as imported from "../../mod.ts";
import { counter } from "../memo/fixtures/rig.ts";

const folder = mkdtempSync(join(tmpdir(), "oncely-"));
const outfile = join(folder, "copy.cjs");
buildSync({ entryPoints: ["mod.ts"], outfile, bundle: true, minify: true, format: "cjs", target: "es2022" });
const required: typeof imported = createRequire(import.meta.url)(outfile);
rmSync(folder, { recursive: true });

const ERRORS = Object.keys(imported).filter((name) => /Error$/.test(name) && name !== "OncelyError");

describe.each([
  ["imported", imported, required],
  ["required", required, imported],
])("what the %s copy makes", (_, one, other) => {
  it.each(ERRORS)("a %s is an instance of the other's class, and of no sibling", (name) => {
    expect(one[name]).not.toBe(other[name]);
    const error = new one[name]("message");
    expect(ERRORS.filter((each) => error instanceof other[each])).toEqual([name]);
    expect(error).toBeInstanceOf(other.OncelyError);
  });

  it("a user's subclass has only its own instances, and a look-alike is none", () => {
    class Busy extends one.LockTimeoutError {}
    const { name, code } = new Busy();
    expect([
      new Busy() instanceof other.LockTimeoutError,
      new one.LockTimeoutError() instanceof Busy,
    ]).toEqual([true, false]);
    const others = [
      null,
      undefined,
      "text",
      {},
      Object.create(null),
      Busy,
      Object.assign(new Error(), { name, code }),
    ];
    expect(others.filter((value) => value instanceof other.OncelyError)).toEqual([]);
  });

  it("a store serves the other's features, beside its own", async () => {
    const store = one.memoryStore();
    let inside = 0;
    const work = async () => {
      expect(++inside).toBe(1);
      await new Promise(setImmediate);
      inside--;
    };
    const sides = [one, other, one, other];
    await Promise.all(sides.map((side) => side.createLock(store, "k").run(work)));
    const count = counter();
    expect(await Promise.all(sides.map((side) => side.createCache(store, "c").fetch("k", count)))).toEqual([
      1, 1, 1, 1,
    ]);
    expect((await Promise.all(sides.map((side) => side.createSequence(store, "n").next()))).sort()).toEqual([
      1, 2, 3, 4,
    ]);
    await Promise.all(sides.map((side) => side.createMap<number>(store, "m").update("k", (n = 0) => n + 1)));
    expect(await other.createMap(store, "m").get("k")).toBe(4);
    const moving = one.migratingStore({ from: store, to: other.memoryStore(), phase: () => "both" });
    await other.createLock(moving, "k").run(work);
  });

  it("a store's errors keep their meaning for the other's features", async () => {
    const store = one.memoryStore();
    const full = { ...store, compareAndSwap: () => Promise.reject(new one.LimitError("Full")) };
    await expect(other.createSequence(full, "n").next()).rejects.toThrow(other.LimitError);
    const down = { ...store, get: () => Promise.reject(new one.StoreError("Down")) };
    expect(await other.createCache(down, "c", { onEvent() {} }).fetch("k", () => 1)).toBe(1);
  });

  it("a run is re-entered through the other's lock", async () => {
    const store = one.memoryStore();
    const [outer, inner] = [one, other].map((side) => side.createLock(store, "k", { reentrant: true }));
    expect(await outer.run(() => inner.tryRun(() => 1))).toEqual({ ran: true, value: 1 });
  });

  it("memos answer to the other's memoOf and resetMemos", () => {
    const count = one.memoize(counter());
    const api = one.memoizeMethods({ mine: counter(), theirs: counter() }, ["mine"]);
    other.memoizeMethods(api, ["theirs"]);
    const read = () => [count(), api.mine(), api.theirs()];
    const heard: string[] = [];
    const stop = other.memoOf(api).onEvent(({ type, member }) => heard.push(`${type} ${member}`));
    expect([read(), other.memoOf(api).size]).toEqual([[1, 1, 1], 2]);
    stop();
    expect(heard).toEqual(["miss mine", "store mine", "miss theirs", "store theirs"]);
    const dump = other.memoOf(api).dump();
    other.resetMemos();
    expect(read()).toEqual([2, 2, 2]);
    other.resetMemos(api);
    expect(read()).toEqual([2, 3, 3]);
    other.memoOf(api).load(dump);
    expect(read()).toEqual([2, 1, 1]);
    other.memoOf(api, "mine").preset([], 42);
    expect(api.mine()).toBe(42);
  });

  it("a cache and a codec serve the other's @cached, and a method the other's cachedOf", async () => {
    class Money {}
    const codec = other.createCodec({
      Money: { is: (value) => value instanceof Money, encode: () => 0, decode: () => new Money() },
    });
    const count = counter();
    class Rates {
      cacheKey = 1;
      @other.cached(one.createCache(one.memoryStore(), "c", { codec }))
      async of(_: Money) {
        return count();
      }
    }
    const rates = new Rates();
    expect([await rates.of(new Money()), await rates.of(new Money())]).toEqual([1, 1]);
    await one.cachedOf(rates, "of").clear();
    expect(await rates.of(new Money())).toBe(2);
  });

  it("a scope serves the other's functions; a parent, a dependency and a member's scope say why not", () => {
    const scope = one.createScope();
    const count = other.memoize(counter(), { scope });
    expect([scope.run(() => [count(), count()]), scope.run(count)]).toEqual([[1, 1], 2]);
    const store = one.memoryStore();
    for (const mix of [
      () => other.createLock(store, "child", { parent: one.createLock(store, "parent") }),
      () => other.lazy(() => 1, { dependsOn: [one.lazy(() => 2)] }),
      () => other.memoizeMethods({ count }, ["count"], { scope }),
    ]) {
      expect(mix).toThrow("another copy of oncely");
    }
  });
});

it("a minified class has the same key in every process, and its twin in another bundle has not", async () => {
  const keys: string[] = [];
  for (const side of [imported, required]) {
    const Ref = new Function("return class b3{cacheKey=1}")();
    const onEvent = (event: imported.CacheEvent) => event.type === "miss" && keys.push(event.key);
    await side.createCache(side.memoryStore(), "c", { onEvent }).wrap("f", (_: object) => 1)(new Ref());
  }
  expect(keys).toEqual(['~"f"[["~Key","b3#1ip6uc",1]]', expect.stringContaining('"b3#1ip6uc#')]);
});
