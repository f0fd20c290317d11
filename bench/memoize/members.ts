// Memoized members: for each contender, how to make a pass over one member of many objects.
import { memoizeDecorator } from "memoize";
import memoizeeMethods from "memoizee/methods.js";
import { memo } from "../../src/memo/mod.ts";

type Create = (compute: () => number, count: number) => () => number;

const METHOD = "a `@memo` method, one string";
const GETTER = "a `@memo` getter";

function callEach(Class: new () => { total(name: string): number }, count: number): () => number {
  const objects = Array.from({ length: count }, () => new Class());
  return () => {
    let sum = 0;
    for (const object of objects) sum += object.total("sales");
    return sum;
  };
}

function readEach(Class: new () => { total: number }, count: number): () => number {
  const objects = Array.from({ length: count }, () => new Class());
  return () => {
    let sum = 0;
    for (const object of objects) sum += object.total;
    return sum;
  };
}

function plainClass(compute: () => number) {
  return class {
    total(_name: string): number {
      return compute();
    }
  };
}

export const memberContenders: Record<string, Record<string, Create>> = {
  oncely: {
    [METHOD](compute, count) {
      class Report {
        @memo total(_name: string): number {
          return compute();
        }
      }
      return callEach(Report, count);
    },
    [GETTER](compute, count) {
      class Report {
        @memo get total(): number {
          return compute();
        }
      }
      return readEach(Report, count);
    },
  },
  memoize: {
    [METHOD](compute, count) {
      const Report = plainClass(compute);
      const descriptor = Object.getOwnPropertyDescriptor(Report.prototype, "total") as PropertyDescriptor;
      memoizeDecorator()(Report.prototype, "total", descriptor);
      Object.defineProperty(Report.prototype, "total", descriptor);
      return callEach(Report, count);
    },
  },
  memoizee: {
    [METHOD](compute, count) {
      const Report = plainClass(compute);
      const total = { value: Report.prototype.total, configurable: true, writable: true };
      Object.defineProperties(Report.prototype, memoizeeMethods({ total }));
      return callEach(Report, count);
    },
  },
  Map: {
    [GETTER](compute, count) {
      const totals = new WeakMap<object, number>();
      class Report {
        get total(): number {
          return totals.get(this) ?? (totals.set(this, compute()).get(this) as number);
        }
      }
      return readEach(Report, count);
    },
  },
};
