// Prints the sum that one kind of memo finds by a recursion 3,000 deep or, given no title, the titles.
// Each has a process to itself, as code that has been optimised needs less stack.
import process from "node:process";
import { createScope, memoize, memoizeMethods } from "../../mod.ts";

const DEPTH = 3000;

function ofFunction(options?: object): number {
  const sum: (n: number) => number = memoize((n: number) => (n ? n + sum(n - 1) : 0), options);
  return sum(DEPTH);
}

function ofMethod(options?: object): number {
  const series = {
    sum(n: number): number {
      return n ? n + this.sum(n - 1) : 0;
    },
  };
  return memoizeMethods(series, ["sum"], options).sum(DEPTH);
}

const scope = createScope();
const cases: Record<string, () => number> = {
  plain: () => ofFunction(),
  max: () => ofFunction({ max: 10 }),
  "ttl and timeout": () => ofFunction({ ttl: "1h", timeout: "1h" }),
  "by value": () => ofFunction({ by: "value" }),
  key: () => ofFunction({ key: String }),
  listener: () => ofFunction({ onEvent() {} }),
  scope: () => scope.run(() => ofFunction({ scope })),
  method: () => ofMethod(),
  "method with max": () => ofMethod({ max: 10 }),
  "two arguments"() {
    const sum: (n: number, step: number) => number = memoize((n: number, step: number) =>
      n ? n + sum(n - step, step) : 0,
    );
    return sum(DEPTH, 1);
  },
};

const title = process.argv[2];
console.log(JSON.stringify(title ? cases[title]?.() : Object.keys(cases)));
