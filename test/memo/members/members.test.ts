import { describe, expect, it } from "vitest";
import { createScope, memo, memoizeMethods, memoOf, resetMemos } from "../../../mod.ts";
import { type Assertions, cases } from "../fixtures/decorator-cases.ts";
import { counter } from "../fixtures/rig.ts";

const assertions: Assertions = {
  equal: (actual, expected) => expect(actual).toEqual(expected),
  throws: (work, message) => expect(work).toThrow(message),
};

describe("@memo", () => {
  for (const [title, run] of Object.entries(cases)) it(title, () => run(assertions));

  it("works on private members, which only standard decorators allow", () => {
    const next = counter();
    class Parent {
      @memo #own() {
        return next();
      }
      @memo static #shared() {
        return next();
      }
      tell() {
        return [this.#own(), Parent.#shared()];
      }
    }
    class Child extends Parent {
      @memo get #own() {
        return next();
      }
      override tell() {
        return [...super.tell(), this.#own];
      }
    }
    const child = new Child();
    expect([child.tell(), child.tell()].join(" ")).toBe("1,2,3 1,2,3");
    expect([memoOf(child, "#own").peek(), memoOf(child, "super.#own").peek()]).toEqual([3, 1]);
    resetMemos(child);
    expect(child.tell()).toEqual([4, 2, 5]);
  });

  it("is emptied by its setter when it is under another decorator", () => {
    const passed = (get: () => number, _context: unknown) =>
      function (this: unknown) {
        return get.call(this);
      };
    class Dial {
      stored = 1;
      @passed @memo get level() {
        return this.stored;
      }
      set level(level) {
        this.stored = level;
      }
    }
    const dial = new Dial();
    dial.level += 1;
    expect(dial.level).toBe(2);
  });

  it("is found under another decorator", () => {
    const doubled = (fn: () => number, _context: unknown) =>
      function (this: unknown) {
        return 2 * fn.call(this);
      };
    class Meter {
      @doubled @memo read() {
        return 1;
      }
    }
    const meter = new Meter();
    memoOf(meter, "read").preset([], 4);
    expect(meter.read()).toBe(8);
  });
});

describe("memoizeMethods", () => {
  it("memoizes the named methods and getters of a prototype, for each object", () => {
    const next = counter();
    class Report {
      total() {
        return next();
      }
      get rows() {
        return next();
      }
    }
    memoizeMethods(Report.prototype, ["total", "rows"]);
    const [a, b] = [new Report(), new Report()];
    expect([a.total(), a.total(), a.rows, a.rows, b.total()]).toEqual([1, 1, 2, 2, 3]);
    expect([Object.keys(Report.prototype), memoOf(a).size]).toEqual([[], 2]);
  });

  it("gives each count of arguments its own entry, also while an object has only one", () => {
    const next = counter();
    const prototype = memoizeMethods({ find: (_id?: number, ..._more: number[]) => next() }, ["find"]);
    const [a, b] = [Object.create(prototype), Object.create(prototype)];
    expect([a.find(1, 2), a.find(1), b.find(), b.find(undefined)]).toEqual([1, 2, 3, 4]);
  });

  it("picks by a test from a plain object's methods", () => {
    const api = memoizeMethods({ getA: counter(), getB: 5, put: counter() }, (name) =>
      name.startsWith("get"),
    );
    expect([api.getA(), api.getA(), api.getB, api.put(), api.put()]).toEqual([1, 1, 5, 1, 2]);
    expect(Object.keys(api)).toEqual(["getA", "getB", "put"]);
  });

  it("memoizes one instance's inherited methods, and leaves its class alone", () => {
    const next = counter();
    class Client {
      load() {
        return next();
      }
    }
    const [client, other] = [memoizeMethods(new Client(), () => true), new Client()];
    expect([client.load(), client.load(), other.load(), other.load()]).toEqual([1, 1, 2, 3]);
    expect(Reflect.ownKeys(client)).toEqual(["load"]);
    expect(Object.keys(client)).toEqual([]);
  });

  it("refuses bad input, and changes nothing", () => {
    const load = counter();
    const api = { load, limit: 5 };
    expect(() => memoizeMethods(api, ["load", "limit"])).toThrow('got "limit"');
    expect(() => memoizeMethods(api, "load" as never)).toThrow("names must be an array or a function");
    expect(() => memoizeMethods(api, ["load"], { max: -1 })).toThrow(RangeError);
    expect(() => memoizeMethods(Object.freeze({ load }), ["load"])).toThrow("sealed or frozen");
    expect(api.load).toBe(load);
    expect(() => memoizeMethods(memoizeMethods(api, ["load"]), ["load"])).toThrow("that is not memoized");
  });
});

describe("a mixin", () => {
  it("that is copied with Object.assign works with memoOf and resetMemos", () => {
    class Report {
      @memo own() {
        return 0;
      }
    }
    const mixin = memoizeMethods({ total: counter() }, ["total"]);
    Object.assign(Report.prototype, mixin);
    const [a, b] = [new Report(), new Report()] as (Report & typeof mixin)[] as [typeof mixin, typeof mixin];
    expect([a.total(), a.total(), b.total(), memoOf(a, "total").peek(), memoOf(a).size]).toEqual([
      1, 1, 2, 1, 1,
    ]);
    resetMemos(a);
    expect([a.total(), b.total()]).toEqual([3, 2]);
  });

  it("is found under each name that it was given", () => {
    const { total } = memoizeMethods({ total: counter() }, ["total"]);
    const api = { total, sum: total };
    expect([api.total(), memoOf(api, "sum").peek(), memoOf(api).size]).toEqual([1, 1, 1]);
  });

  it("does not rename a member that an object also holds under another name", () => {
    const api = Object.create(memoizeMethods({ total: counter() }, ["total"]));
    api.callback = api.total;
    expect([api.callback(), memoOf(api).entries()]).toEqual([1, [["total", [], 1]]]);
  });
});

describe("a listener to an object", () => {
  const make = (options?: object) => {
    const api = memoizeMethods({ a: counter(), b: async (..._args: unknown[]) => "b" }, ["a", "b"], options);
    const heard: string[] = [];
    const stop = memoOf(api).onEvent(({ type, member, args, value }) =>
      heard.push(`${type} ${member}(${args}) ${value}`),
    );
    return { api, heard, stop };
  };

  it("hears of each member, with the value, and of removals too", async () => {
    const { api, heard, stop } = make({ max: 1 });
    expect([api.a(1), api.a(1), api.a(2), await api.b(), memoOf(api, "a").delete(2)]).toEqual([
      1,
      1,
      2,
      "b",
      true,
    ]);
    resetMemos(api);
    stop();
    api.a(3);
    expect(heard).toEqual([
      ...["miss a(1) undefined", "store a(1) 1", "hit a(1) 1"],
      ...["miss a(2) undefined", "evict a(1) 1", "store a(2) 2"],
      ...["miss b() undefined", "store b() b", "delete a(2) 2", "clear b() b"],
    ]);
  });

  it("hears of resetMemos() at once, and once for the entries that were held weakly", () => {
    const { api, heard } = make();
    for (const argument of [1, {}, {}]) api.a(argument);
    heard.length = 0;
    resetMemos();
    expect(heard).toEqual(["clear a(1) 1", "clear a() undefined"]);
  });

  it("hears of no other object, and of every run of a scope", () => {
    const scope = createScope();
    const { api, heard } = make({ scope });
    scope.run(() => [api.a(), Object.create(api).a()]);
    expect(heard).toEqual(["miss a() undefined", "store a() 1", "clear a() 1"]);
  });

  it("leaves a member's own listener with the events that it always had", () => {
    const { api } = make();
    const heard: unknown[] = [];
    api.a();
    memoOf(api, "a").onEvent((event) => heard.push(event));
    api.a();
    memoOf(api, "a").delete();
    expect(heard).toStrictEqual([{ type: "hit", args: [] }]);
  });
});

it("counting an object's entries names the member that cannot be counted", () => {
  const api = memoizeMethods({ a: counter(), b: counter() }, ["a", "b"]);
  api.b({});
  expect(() => memoOf(api).size).toThrow('without weak: false on the member "b"');
});

describe("an object's dump", () => {
  const make = () => memoizeMethods({ a: counter(), b: counter() }, ["a", "b"]);

  it("in format 1 stays readable, and is what is written", () => {
    const stored = '{"version":1,"members":{"b":[],"a":[{"args":[1],"value":50,"async":false}]}}';
    const api = make();
    memoOf(api).load(JSON.parse(stored));
    expect([api.a(1), JSON.stringify(memoOf(api).dump())]).toEqual([50, stored]);
  });

  const a = [{ args: [], value: 50 }];
  it.each([
    [{ version: 2, members: { a } }, "version must be 1, got 2"],
    [{ version: 1, members: { a, c: [] } }, 'memoized member, got "c"'],
    [{ version: 1, members: { a, b: [{}] } }, "args must be an array"],
  ])("is refused whole: %j", (dump, message) => {
    const api = make();
    expect(() => memoOf(api).load(dump as never)).toThrow(message);
    expect(memoOf(api).size).toBe(0);
  });
});

it("resetMemos refuses an object that is missing, rather than clear everything", () => {
  expect(() => resetMemos(undefined)).toThrow("the object must be an object, got undefined");
});

it("resetMemos and memoOf refuse an object that has no memos, rather than do nothing", () => {
  expect(() => resetMemos({ task: "a hook's context" })).toThrow("must be one with a memoized member");
  expect(() => memoOf(() => {})).toThrow("must be one with a memoized member");
});

it("a wrapper of a memoized method is not taken for that member", () => {
  const { total } = memoizeMethods({ total: counter() }, ["total"]);
  const wrapper = Object.setPrototypeOf(() => total(), total);
  expect(memoOf({ total }).size).toBe(0);
  expect(() => memoOf({ total: wrapper })).toThrow("one with a memoized member");
});
