import { describe, expect, it } from "vitest";
import { type Cache, CycleError, cached, cachedOf, createCache, memoryStore } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { cachesOn, entryKeysOn, trio, unused } from "./fixtures/caches.ts";

class User {
  constructor(
    readonly id: number,
    readonly updatedAt = new Date(0),
  ) {}
  cacheKey(): unknown {
    return [this.id, this.updatedAt];
  }
}
class Order extends User {}

/** A wrapped function that answers with how many times it has run. */
function counter(cache: Cache = createCache(memoryStore(), "test"), name = "count") {
  let calls = 0;
  return cache.wrap(name, (..._: unknown[]) => ++calls);
}

describe.concurrent.each(backends)("wrap on $name", (backend) => {
  it.for(["short", "long".repeat(10_000)])(
    "shares results between processes, with a delete of its own (%#)",
    async (text) => {
      // Another build has other source for the function, and a store object of its own.
      const [a, b] = cachesOn(backend.fleet(2).map((store) => ({ ...store })));
      const [here, there] = [counter(a), b.wrap("count", (..._: unknown[]) => "there")];
      expect([await here(text, 1), await here(text, 2), await there(text, 1)]).toEqual([1, 2, 1]);
      await there.delete(text, 1);
      expect([await there(text, 1), await here(text, 1), await there(text, 2)]).toEqual([
        "there",
        "there",
        2,
      ]);
    },
  );

  it("tags a result by its arguments", async () => {
    const [a, b] = trio(backend);
    let calls = 0;
    const name = a.wrap("name", (id: number) => `${id}.${++calls}`, { tags: (id) => [`user:${id}`] });
    await name(1);
    await name(2);
    await b.deleteTags(["user:1"]);
    expect([await name(1), await name(2)]).toEqual(["1.3", "2.2"]);
  });
});

describe("the key of a call", () => {
  it("tells different arguments apart", async () => {
    const count = counter();
    const lists = [
      [],
      [undefined],
      [null],
      [1],
      ["1"],
      [1n],
      [[1]],
      [1, 2],
      ["1,2"],
      [{}],
      [{ a: undefined }],
      [/a/],
      [/b/],
      [new Date(1)],
      [["~Date", 1]],
      [new Set([1])],
      [new Uint8Array([1])],
      [new User(1)],
      [new User(2)],
      [new User(1, new Date(1))],
      [new Order(1)],
      [{ cacheKey: 1, page: 1 }],
      [{ cacheKey: 1, page: 2 }],
    ];
    for (const [at, list] of lists.entries()) expect(await count(...list)).toBe(at + 1);
  });

  it("goes by content, not by identity", async () => {
    const count = counter();
    const call = () => count({ a: 1, b: new Set([1, 2]) }, new Map([[1, 1]]), new User(1));
    expect([await call(), await call()]).toEqual([1, 1]);
  });

  it("is what the key option makes of the arguments", async () => {
    let calls = 0;
    const ask = createCache(memoryStore(), "test").wrap(
      "ask",
      (_prompt: unknown, _options?: object) => ++calls,
      {
        key: (prompt) => prompt,
      },
    );
    expect([await ask(7, new AbortController()), await ask("7"), await ask({ text: "b" })]).toEqual([
      1, 1, 2,
    ]);
    await ask.delete(7, { apiKey: "other" });
    expect(await ask(7)).toBe(3);
    await expect(ask(undefined)).rejects.toThrow('Cannot call "ask": what key returns must be');
    await expect(ask([unused])).rejects.toThrow("key()[0] is a function");
  });

  it("never holds the result for an argument that was changed before the function ran", async () => {
    const pageOf = createCache(memoryStore(), "test").wrap("page", (query: { page: number }) => query.page);
    const query = { page: 1 };
    const [changed, other] = [pageOf(query), pageOf({ page: 1 })];
    query.page = 2;
    await changed;
    expect([await other, await pageOf({ page: 1 })]).toEqual([1, 1]);
  });

  it("is the same on every runtime, for ever, and out of reach of plain keys", async () => {
    const store = memoryStore();
    const cache = createCache(store, "test");
    await counter(cache)({ b: 1n, a: "é" }, new User(7));
    await counter(cache)("x".repeat(600));
    const keys = await entryKeysOn(store);
    expect(keys).toEqual([
      '~"count"[{"a":"é","b":["~bigint","1"]},["~Key","User",[7,["~Date",0]]]]',
      "~#szzabPrF2ZGwKWfbfIoDXcBsVeKX2ncocObKPF9dLtI=",
    ]);
    expect(await cache.has(keys[0] as string)).toBe(false);
  });

  it("is refused for an argument that has none", async () => {
    class Session {
      cacheKey: string | undefined;
    }
    const wrapped = createCache(memoryStore(), "test").wrap("f", (..._: unknown[]) => unused());
    await expect(wrapped(1, { session: new Session() })).rejects.toThrow(
      new TypeError('Cannot call "f": arguments[1]["session"] is an instance of Session, with no cacheKey'),
    );
    await expect(wrapped.delete(() => {})).rejects.toThrow(TypeError);
  });

  it("is refused for an instance of a class without a name", async () => {
    const model = () =>
      class extends User {
        readonly kind = "model";
      };
    await expect(counter()(new (model())(1))).rejects.toThrow(/an instance of a class that has no name/);
  });

  it("lets a function call itself for other arguments, and not for the same", async () => {
    const fibonacci: (n: number) => Promise<number> = createCache<number>(memoryStore(), "test").wrap(
      "fibonacci",
      async (n: number) =>
        n < 0 ? fibonacci(n) : n < 2 ? n : (await fibonacci(n - 1)) + (await fibonacci(n - 2)),
    );
    expect(await fibonacci(40)).toBe(102_334_155);
    await expect(fibonacci(-1)).rejects.toThrow(CycleError);
  });
});

describe("@cached", () => {
  function classes() {
    const cache = createCache(memoryStore(), "test");
    let calls = 0;
    class Report {
      constructor(readonly cacheKey?: string) {}
      @cached(cache, { tags: (currency: string) => [currency] })
      async total(currency: string): Promise<string> {
        return `${this.cacheKey} ${currency} ${++calls}`;
      }
      @cached(cache)
      static async count(): Promise<number> {
        return ++calls;
      }
      @cached(cache, { name: "Report.named" })
      async #named(): Promise<number> {
        return ++calls;
      }
      @cached(cache)
      async #unnamed(): Promise<void> {}
      hidden = () => [this.#named(), this.#unnamed()] as const;
    }
    class Draft extends Report {}
    class Summary extends Report {
      @cached(cache)
      override async total(currency: string): Promise<string> {
        return `summary of ${await super.total(currency)}`;
      }
    }
    return { cache, Report, Draft, Summary };
  }

  it("keys by class, receiver and arguments", async () => {
    const { Report, Draft } = classes();
    expect(await new Report("a").total("EUR")).toBe("a EUR 1");
    expect(await new Report("a").total("EUR")).toBe("a EUR 1");
    expect(await new Report("a").total("USD")).toBe("a USD 2");
    expect(await new Report("b").total("EUR")).toBe("b EUR 3");
    expect(await new Draft("a").total("EUR")).toBe("a EUR 4");
    expect([await Report.count(), await Draft.count(), await Report.count()]).toEqual([5, 6, 5]);
  });

  it("keys a static method by its class's own cacheKey too", async () => {
    const cache = createCache(memoryStore(), "test");
    const modelOf = (table: string) => {
      class Model {
        static cacheKey = table;
        id = 0;
        @cached(cache)
        static async describe(): Promise<string> {
          return table;
        }
      }
      return Model;
    };
    expect([await modelOf("users").describe(), await modelOf("posts").describe()]).toEqual([
      "users",
      "posts",
    ]);
  });

  it("keeps an override apart from the method that it calls", async () => {
    expect(await new (classes().Summary)("a").total("EUR")).toBe("summary of a EUR 1");
  });

  it("deletes one result, or those of a tag", async () => {
    const { Report, cache } = classes();
    const report = new Report("a");
    await report.total("EUR");
    await report.total("USD");
    await cachedOf(new Report("a"), "total").delete("EUR");
    expect([await report.total("EUR"), await report.total("USD")]).toEqual(["a EUR 3", "a USD 2"]);
    await cache.deleteTags(["USD"]);
    expect([await report.total("EUR"), await report.total("USD")]).toEqual(["a EUR 3", "a USD 4"]);
    expect(() => cachedOf(report, "hidden")).toThrow(/that of a @cached method/);
  });

  it("refuses a receiver without a key, a private method without a name, and a getter", async () => {
    const { Report, cache } = classes();
    await expect(new Report().total("EUR")).rejects.toThrow(
      /^Cannot call Report.total: this is an instance of Report, with no cacheKey. .* key option$/,
    );
    await expect(Report.prototype.total.call(undefined, "EUR")).rejects.toThrow(TypeError);
    const [named, unnamed] = new Report("a").hidden();
    await expect(unnamed).rejects.toThrow(/"#unnamed": name must be given/);
    expect(await named).toBe(1);
    expect(() => cached(cache)(unused, { kind: "getter", name: "rows" } as never)).toThrow(
      /must be a method/,
    );
  });
});
