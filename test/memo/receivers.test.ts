// What `this` does to a function from `memoize`.
import { describe, expect, it } from "vitest";
import { createScope, memoize, resetMemos } from "../../mod.ts";

interface User {
  name: string;
}

/** From text, so that no compiler rewrites it. */
const compile = (source: string) => new Function(`return ${source}`)();

function users(options?: object) {
  let runs = 0;
  const profile = memoize(function (this: User, part: string) {
    return `${this.name} ${part} ${++runs}`;
  }, options);
  return { profile, alice: { name: "Alice", profile }, bob: { name: "Bob", profile } };
}

describe("a function that uses `this`", () => {
  it.each([
    "function () { return this.name; }",
    "function (name = this.name) { return name; }",
    "function () { return [0].map(() => this.name)[0]; }",
    "function () { return `$" + "{this.name}`; }",
    "function () { return /'/.test('') ? '' : this.name; }",
    "function () { return 1 / 1 && this.name; // it's\n }",
    "function () { return '//' && this.name; }",
    "({ profile() { return super.valueOf().name; } }).profile",
    "({ async() { return this.name; } }).async",
    "new Proxy(function () { return this.name; }, {})",
  ])("gives each object its own result: %s", (source) => {
    const profile = memoize(compile(source));
    const [alice, bob] = [
      { name: "Alice", profile },
      { name: "Bob", profile },
    ];
    expect([alice.profile(), bob.profile(), alice.profile()]).toEqual(["Alice", "Bob", "Alice"]);
    expect(profile.stats()).toMatchObject({ hits: 1, misses: 2 });
  });

  it("caches nothing for a primitive", () => {
    const shout = memoize(String.prototype.toUpperCase);
    expect([shout.call("a"), shout.call("b")]).toEqual(["A", "B"]);
  });

  it("has controls that see the first object's entries", () => {
    const { profile, alice, bob } = users();
    profile.preset(["photo"], "none");
    expect([alice.profile("photo"), bob.profile("photo")]).toEqual(["none", "Bob photo 1"]);
    expect([profile.peek("photo"), profile.size]).toEqual(["none", 1]);
  });

  it.each<[string, (profile: ReturnType<typeof users>["profile"]) => unknown, number]>([
    ["delete", (profile) => expect(profile.delete("bio")).toBe(true), 3],
    ["clear", (profile) => profile.clear(), 6],
    ["resetMemos", () => resetMemos(), 6],
  ])("loses every object's entries to %s", (_, remove, runOfOther) => {
    const { profile, alice, bob } = users();
    const read = () => [alice.profile("bio"), bob.profile("bio"), bob.profile("photo")];
    read();
    remove(profile);
    expect(read()).toEqual(["Alice bio 4", "Bob bio 5", `Bob photo ${runOfOther}`]);
  });

  it("deletes what only a later object has, and drops what a preset has replaced", () => {
    const { profile, alice, bob } = users();
    alice.profile("photo");
    bob.profile("bio");
    expect([profile.delete("bio"), profile.delete("bio"), bob.profile("bio")]).toEqual([
      true,
      false,
      "Bob bio 3",
    ]);
    profile.preset(["bio"], "new");
    expect(bob.profile("bio")).toBe("Bob bio 4");
  });

  it("makes a control's call on the first object, or else keeps its result from every object", () => {
    const create = () =>
      memoize(function (this: User | undefined, _part: string) {
        return this?.name ?? "guest";
      });
    const [early, late] = [create(), create()];
    early.preload([["bio"]]);
    expect([early.call({ name: "Alice" }, "bio"), early.call(undefined, "bio")]).toEqual(["Alice", "guest"]);
    const alice = { name: "Alice", late };
    alice.late("bio");
    expect([late.refresh("bio"), alice.late("bio")]).toEqual(["Alice", "Alice"]);
  });

  it("has an entry if any object does, and refuses to dump one object's as everyone's", () => {
    const { profile, alice, bob } = users();
    alice.profile("bio");
    expect(profile.dump().entries).toHaveLength(1);
    bob.profile("photo");
    expect([profile.has("photo"), profile.has("age")]).toEqual([true, false]);
    expect(() => profile.dump()).toThrow("several objects: use @memo");
  });

  it("has controls that see each run's first object", () => {
    const scope = createScope();
    const { profile } = users({ scope });
    const sizeAfterCall = () => profile.call({ name: "a request" }, "bio") && profile.size;
    expect([scope.run(sizeAfterCall), scope.run(sizeAfterCall)]).toEqual([1, 1]);
  });

  it("keeps objects apart within a scope's run, and tells one listener of them all", () => {
    const scope = createScope();
    const heard: string[] = [];
    const { profile, alice, bob } = users({
      scope,
      onEvent: ({ type }: { type: string }) => heard.push(type),
    });
    const read = () => [alice.profile("bio"), bob.profile("bio"), bob.profile("bio")];
    scope.run(() => {
      expect(read()).toEqual(["Alice bio 1", "Bob bio 2", "Bob bio 2"]);
      expect(heard).toEqual(["miss", "store", "miss", "store", "hit"]);
      profile.delete("bio");
      expect(read()).toEqual(["Alice bio 3", "Bob bio 4", "Bob bio 4"]);
    });
    expect(scope.run(read)).toEqual(["Alice bio 5", "Bob bio 6", "Bob bio 6"]);
  });
});

it.each([
  "function (id) { return { id }; }",
  "function (id) { /* this is slow */ return { id, note: 'this' + \"this\" }; // this too\n }",
  "function (id) { const _this = id, thistle = 1; return { _this, thistle }; }",
  "function (id) { var __awaiter = (self, a, b, body) => body.call(self).next().value; return __awaiter(this, void 0, void 0, function* () { return { id }; }); }",
  "(id) => ({ id, self: this })",
  "async id => ({ id, self: this })",
  "function (id) { return { id, self: this }; }.bind({})",
])("a function that does not use its `this` has one table, however it is called: %s", async (source) => {
  const load = memoize(compile(source));
  const first = await { load }.load(1);
  const again = await Promise.all([load(1), { load }.load(1), load.call("text", 1), load.peek(1)]);
  expect(again.map((result) => result === first)).toEqual([true, true, true, true]);
});
