// Calls that have one key, and may have different results.
import { describe, expect, it } from "vitest";
import { type Cache, cached, cachedOf, createCache, memoryStore } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { intercept } from "../fixtures/intercept.ts";
import { deaf, trio } from "./fixtures/caches.ts";

const pairs = [
  ["price", 1],
  ["rank", 1],
] as const;
const shapes = {
  object: (entries) => ({ sort: Object.fromEntries(entries) }),
  Map: (entries) => ({ sort: new Map(entries) }),
  Set: (entries) => ({ sort: new Set(entries.map(([name]) => name)) }),
};
const [byPrice, byRank] = [shapes.object(pairs), shapes.object(pairs.toReversed())];

/** `list` answers with the first field of its sort, and with how many times it has run. */
function lists(caches: Cache[]) {
  const state = { calls: 0 };
  const list = async ({ sort }) => `${[...(sort.keys?.() ?? Object.keys(sort))][0]} ${++state.calls}`;
  return { state, wrapped: caches.map((cache) => cache.wrap("list", list)) };
}

describe.concurrent.each(backends)("on $name", (backend) => {
  it.for(Object.entries(shapes))("each order of an argument's %s has its own result", async ([, shape]) => {
    const [here, there] = lists(trio(backend)).wrapped;
    const [one, other] = [shape(pairs), shape(pairs.toReversed())];
    const read = async (list) => [await list(one), await list(other)];
    expect([await read(here), await read(there)]).toEqual(Array(2).fill(["price 1", "rank 2"]));
    await there.delete(one);
    expect(await read(here)).toEqual(["price 3", "rank 4"]);
    await there.delete(other);
    expect(await read(here)).toEqual(["price 5", "rank 6"]);
    await there.clear();
    expect(await read(here)).toEqual(["price 7", "rank 8"]);
  });

  it("a crowd in both orders makes one load for each", async () => {
    const { state, wrapped } = lists(trio(backend));
    const sorts = Array.from({ length: 10 }, (_, at) => (at % 2 ? byRank : byPrice));
    const results = await Promise.all(wrapped.flatMap((list) => sorts.map((sort) => list(sort))));
    expect(results.map((text) => text.split(" ")[0])).toEqual(Array(15).fill(["price", "rank"]).flat());
    expect(state.calls).toBe(2);
  });

  it("two functions of one name have their own results, whichever a process wraps first", async () => {
    const [a, b] = trio(backend);
    let calls = 0;
    const [admin, open] = [
      (id: number) => `admin ${id} ${++calls}`,
      (id: number) => `public ${id} ${++calls}`,
    ];
    const [adminHere, openHere] = [a.wrap("find", admin), a.wrap("find", open)];
    const [openThere, adminThere] = [b.wrap("find", open), b.wrap("find", admin)];
    const read = async () => [await adminHere(7), await openThere(7), await openHere(7), await adminThere(7)];
    expect(await read()).toEqual(["admin 7 1", "public 7 2", "public 7 2", "admin 7 1"]);
    await openThere.delete(7);
    expect(await read()).toEqual(["admin 7 3", "public 7 4", "public 7 4", "admin 7 3"]);
  });
});

it("both orders become local hits, and a delete drops both copies", async () => {
  const cache = createCache(deaf(memoryStore()), "test", { local: { ttl: "1h" } });
  const [list] = lists([cache]).wrapped;
  const read = async () => [await list(byPrice), await list(byRank)];
  await read();
  const { localHits } = cache.stats();
  expect([await read(), cache.stats().localHits - localHits]).toEqual([["price 1", "rank 2"], 2]);
  await list.delete(byRank);
  expect([await list(byRank), await list(byPrice)]).toEqual(["rank 3", "price 4"]);
});

it("with the store down, each order still has its own result", async () => {
  const down = intercept(memoryStore(), () => Promise.reject(new Error("Down")));
  const [list] = lists([createCache(down, "test", { local: true, onEvent() {} })]).wrapped;
  const fieldsOf = (results: string[]) => results.map((text) => text.split(" ")[0]);
  const together = await Promise.all([list(byPrice), list(byRank), list(byPrice)]);
  expect(together).toEqual(["price 1", "rank 2", "price 1"]);
  expect(fieldsOf([await list(byPrice), await list(byRank)])).toEqual(["price", "rank"]);
});

describe("wrapping again", () => {
  it("the same source shares its results, and an edited one has its own", async () => {
    const cache = createCache(memoryStore(), "test");
    let calls = 0;
    const loadModule = () => cache.wrap("find", async () => ++calls);
    expect([await loadModule()(), await loadModule()()]).toEqual([1, 1]);
    const edited = cache.wrap("find", async () => `edited ${++calls}`);
    expect([await edited(), await edited()]).toEqual(["edited 2", "edited 2"]);
  });

  it("keeps functions apart that two objects of one cache have wrapped", async () => {
    const store = memoryStore();
    const admin = createCache(store, "test").wrap("find", () => "admin");
    const open = createCache(store, "test").wrap("find", () => "public");
    expect([await admin(), await open()]).toEqual(["admin", "public"]);
  });

  it("keeps bound functions apart, and those with different keys", async () => {
    const cache = createCache(memoryStore(), "test");
    function find(this: string) {
      return `${this}`;
    }
    const [admin, open] = ["admin", "public"].map((view) => cache.wrap("bound", find.bind(view)));
    const nameOf = (user) => user.name;
    const [byId, byTeam] = [{ key: (user) => user.id }, { key: (user) => user.team }].map((options) =>
      cache.wrap("name", nameOf, options),
    );
    const names = [await byId({ id: 1, name: "Ada" }), await byTeam({ team: 1, name: "Bob" })];
    expect([await admin(), await open(), ...names]).toEqual(["admin", "public", "Ada", "Bob"]);
  });

  it("lets one function call its namesake with the same arguments", async () => {
    const cache = createCache(memoryStore(), "test");
    const inner = cache.wrap("find", (id: number) => id);
    expect(await cache.wrap("find", async (id: number) => [await inner(id)])(7)).toEqual([7]);
  });
});

describe("two classes of one name", () => {
  const named = <T extends object>(name: string, Class: T): T =>
    Object.defineProperty(Class, "name", { value: name });

  it.each([{}, { key: (id) => id }, { name: "users" }])(
    "have their own results with %o, from the first call",
    async (options) => {
      const store = memoryStore();
      const name = `UsersService${crypto.randomUUID()}`;
      const declare = (Class) => named(name, Class);
      class Admin {
        cacheKey = "service";
        @cached(createCache(store, "test"), options) async find(_id: number) {
          return "admin";
        }
      }
      class Open {
        cacheKey = "service";
        @cached(createCache(store, "test"), options) async find(_id: number) {
          return "public";
        }
      }
      const [admin, open] = [Admin, Open].map(declare).map((Class) => new Class());
      expect([await admin.find(7), await open.find(7), await admin.find(7)]).toEqual([
        "admin",
        "public",
        "admin",
      ]);
      await cachedOf(open, "find").delete(7);
      expect([await open.find(7), await admin.find(7)]).toEqual(["public", "admin"]);
    },
  );

  it("are kept apart as arguments", async () => {
    class User {
      cacheKey = 1;
      kind = "user";
    }
    class Organisation {
      cacheKey = 1;
      kind = "organisation";
    }
    const kindOf = createCache(memoryStore(), "test").wrap("kind", (ref: User) => ref.kind);
    const kinds = [];
    for (const Class of [User, Organisation]) kinds.push(await kindOf(new (named("Reference", Class))()));
    expect(kinds).toEqual(["user", "organisation"]);
  });

  it("share their results if they are one class, loaded again", async () => {
    const cache = createCache(memoryStore(), "test");
    let calls = 0;
    const loadModule = () => {
      class Reloaded {
        cacheKey = 1;
        @cached(cache) async count() {
          return ++calls;
        }
      }
      return Reloaded;
    };
    expect([await new (loadModule())().count(), await new (loadModule())().count()]).toEqual([1, 1]);
  });
});
