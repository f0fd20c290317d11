// The cases for `@memo`, free of any test runner, so that each compiler and compilation can run them.
import { createScope, memo, memoOf, resetMemos } from "../../mod.ts";

export interface Assertions {
  equal(actual: unknown, expected: unknown): void;
  throws(work: () => unknown, message: RegExp): void;
}

let serial = 0;
const next = (): number => ++serial;

class Report {
  title = "sales";

  @memo total(_year: number): number {
    return next();
  }

  @memo({ max: 1 }) latest(_year: number): number {
    return next();
  }

  @memo() get rows(): number {
    return next();
  }

  @memo static parse(_text: string): number {
    return next();
  }

  plain(): number {
    return next();
  }
}

export const cases: Record<string, (assert: Assertions) => unknown> = {
  "each object has its own cache, for methods and getters"({ equal }) {
    const [a, b] = [new Report(), new Report()];
    const first = a.total(1);
    equal([a.total(1), a.total(2), b.total(1)], [first, first + 1, first + 2]);
    equal([a.rows, a.rows === b.rows], [a.rows, false]);
  },

  "options apply to each object alone"({ equal }) {
    const [a, b] = [new Report(), new Report()];
    const first = a.latest(1);
    b.latest(2);
    equal(a.latest(1), first);
    a.latest(2);
    equal(a.latest(1) === first, false);
  },

  "a static method has a cache for each class"({ equal }) {
    class Annual extends Report {}
    equal([Report.parse("a"), Annual.parse("a") === Report.parse("a")], [Report.parse("a"), false]);
    equal(memoOf(Annual, "parse").has("a"), true);
  },

  "a method that is called without its object is still memoized"({ equal }) {
    const { parse } = Report;
    equal(parse("a"), parse("a"));
  },

  "a frozen object is memoized, and nothing shows on an object"({ equal }) {
    const [frozen, open] = [Object.freeze(new Report()), new Report()];
    equal([frozen.total(1), frozen.rows, open.rows], [frozen.total(1), frozen.rows, open.rows]);
    equal(
      [Reflect.ownKeys(open), JSON.stringify(open), { ...open }],
      [["title"], '{"title":"sales"}', { title: "sales" }],
    );
  },

  "a method keeps its name and length"({ equal }) {
    equal([Report.prototype.total.name, Report.prototype.total.length], ["total", 1]);
  },

  "a parent's and a child's members share no value, and an override runs"({ equal }) {
    class Annual extends Report {
      @memo override total(year: number): number {
        return -super.total(year);
      }
      @memo other(_year: number): number {
        return next();
      }
    }
    const annual = new Annual();
    const total = annual.total(1);
    equal([total < 0, annual.total(1), annual.other(1) === -total], [true, total, false]);
    memoOf(annual, "total").clear();
    equal([annual.total(1), memoOf(annual, "super.total").peek(1)], [total, -total]);
    resetMemos(annual);
    equal(annual.total(1) === total, false);
  },

  "memoOf gives one object's controls, before or after any call"({ equal }) {
    const [a, b] = [new Report(), new Report()];
    memoOf(a, "rows").preset([], -5);
    equal([a.rows, b.rows > 0], [-5, true]);
    const refreshed = memoOf(a, "total").refresh(1);
    equal([a.total(1), memoOf(b, "total").size], [refreshed, 0]);
  },

  "memoOf refuses a member that is not memoized, also one that overrides a memoized one"({ throws }) {
    class Live extends Report {
      override total(): number {
        return 0;
      }
    }
    throws(() => memoOf(new Report(), "plain"), /the name must be that of a memoized member, got "plain"/);
    throws(() => memoOf(new Live(), "total"), /memoized member/);
  },

  "memoOf counts, lists, dumps and loads all of an object's members"({ equal }) {
    const [old, fresh] = [new Report(), new Report()];
    const [total, rows] = [old.total(1), old.rows];
    equal(memoOf(old).size, 2);
    equal(memoOf(old).entries().sort(), [
      ["rows", [], rows],
      ["total", [1], total],
    ]);
    memoOf(fresh).load(JSON.parse(JSON.stringify(memoOf(old).dump())));
    equal([fresh.total(1), fresh.rows], [total, rows]);
  },

  "resetMemos clears one object, or all"({ equal }) {
    const [a, b] = [new Report(), new Report()];
    const before = [a.rows, b.rows, Report.parse("a")];
    const kept = () => [a.rows, b.rows, Report.parse("a")].map((value, at) => value === before[at]);
    resetMemos(a);
    equal(kept(), [false, true, true]);
    resetMemos();
    equal(kept(), [false, false, false]);
  },

  async "an async method shares a call and sees its object"({ equal }) {
    class Client {
      calls = 0;
      @memo({ key: (user: { id: number }) => user.id }) async load(_user: { id: number }): Promise<number> {
        return ++this.calls;
      }
    }
    const client = new Client();
    equal(await Promise.all([client.load({ id: 1 }), client.load({ id: 1 })]), [1, 1]);
  },

  "a write through a setter empties its getter, on that object alone"({ equal }) {
    class Planet {
      stored = 1;
      static stored = 1;
      @memo get seed(): number {
        return this.stored;
      }
      set seed(seed: number) {
        this.stored = seed;
      }
      @memo static get seed(): number {
        return Planet.stored;
      }
      static set seed(seed: number) {
        Planet.stored = seed;
      }
    }
    class Moon extends Planet {}
    const other = new Planet();
    equal(other.seed, 1);
    for (const object of [new Moon(), new Planet(), Planet]) {
      equal(object.seed, 1);
      object.seed = 64;
      equal(object.seed, 64);
    }
    equal(memoOf(other, "seed").has(), true);
  },

  "a setter reads the value that it replaces, and one that throws keeps it"({ equal, throws }) {
    const replaced: number[] = [];
    class Pool {
      @memo get client(): number {
        return next();
      }
      set client(client: number) {
        if (client < 0) throw new Error("no such client");
        replaced.push(this.client);
      }
    }
    const pool = new Pool();
    const first = pool.client;
    throws(() => Object.assign(pool, { client: -1 }), /no such client/);
    pool.client = 1;
    equal([replaced, pool.client], [[first], first + 1]);
  },

  "a setter empties its getter from a parent's constructor, and on a mixin's copy"({ equal }) {
    const rewrite = (object: { seed?: number }): unknown[] => [
      object.seed,
      Object.assign(object, { seed: 64 }).seed,
    ];
    class Body {
      seen = rewrite(this as object);
    }
    const seeds = new WeakMap<object, number>();
    class Planet extends Body {
      @memo get seed(): number {
        return seeds.get(this) ?? 1;
      }
      set seed(seed: number) {
        seeds.set(this, seed);
      }
    }
    const copy = Object.defineProperties({}, Object.getOwnPropertyDescriptors(Planet.prototype));
    equal([...rewrite(copy), ...new Planet().seen], [1, 64, 1, 64]);
  },

  "a setter may preset its getter"({ equal }) {
    class Box {
      @memo get size(): number {
        return 1;
      }
      set size(size: number) {
        if (size !== this.size) memoOf(this, "size").preset([], size);
      }
    }
    const box = new Box();
    box.size = 2;
    equal(box.size, 2);
  },

  "members that a mixin has copied from a class are found"({ equal }) {
    class Totals {
      @memo get sum(): number {
        return next();
      }
    }
    class Sheet {}
    Object.defineProperties(Sheet.prototype, Object.getOwnPropertyDescriptors(Totals.prototype));
    const sheet = new Sheet() as Totals;
    const sum = sheet.sum;
    equal(memoOf(sheet).entries(), [["sum", [], sum]]);
    resetMemos(sheet);
    equal(sheet.sum, sum + 1);
  },

  "a member may have a scope"({ equal }) {
    const request = createScope();
    class Session {
      @memo({ scope: request }) get id(): number {
        return next();
      }
    }
    const session = new Session();
    equal(
      request.run(() => [session.id - session.id, memoOf(session).size]),
      [0, 1],
    );
    equal([session.id - session.id, memoOf(session).size], [-1, 0]);
  },

  "a field is refused"({ throws }) {
    const careless = memo as (...args: unknown[]) => undefined;
    throws(() => {
      class Wrong {
        @careless field = 1;
      }
      return Wrong;
    }, /the member must be a method or a getter, got "field"/);
  },
};
