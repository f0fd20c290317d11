import type { Fn, Needs } from "./contenders.ts";

export const KEYS = 1000;

export interface Shape extends Needs {
  /** Makes the function to memoize, which calls `ran` each time it runs. */
  define(ran: () => void): Fn;
  /** The arguments for one key, as `pass` gives them. */
  args(at: number): unknown[];
  /** Calls `fn` once for each key, and sums the answers. Each is its own code, as a call site in a program is. */
  pass(fn: Fn): number | Promise<number>;
}

const shuffled = Array.from({ length: KEYS }, (_, at) => (at * 387) % KEYS);
/** As in a table that has gaps. */
const ids = shuffled.map((index) => 7 * index);
const scattered = shuffled.map((index) => (index * 2_654_435_761) % 1_000_000_007);
const names = ids.map((id) => `user:${id}`);
const objects = ids.map((id) => ({ id }));

const number = (value: unknown): number => value as number;
const weigh = (name: unknown): number => Number((name as string).slice(5)) + 1;
const idOf = (object: unknown): number => (object as { id: number }).id;

const ofInteger: Shape["define"] = (ran) => (n) => {
  ran();
  return (number(n) % 1009) + 1;
};
const ofName: Shape["define"] = (ran) => (name) => {
  ran();
  return weigh(name);
};
const ofNameAndNumber: Shape["define"] = (ran) => (name, n) => {
  ran();
  return weigh(name) * 40 + number(n);
};

const queryFor = (at: number): object => ({
  where: { id: ids[at], tags: ["new", "sale"] },
  order: [{ by: "price", descending: true }],
  limit: 20,
});

/** The shapes that make up the geometric mean. */
export const hitShapes: Record<string, Shape> = {
  "no argument": {
    arity: 0,
    define: (ran) => () => {
      ran();
      return 7;
    },
    args: () => [],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn());
      return sum;
    },
  },
  "one integer": {
    arity: 1,
    define: ofInteger,
    args: (at) => [ids[at]],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(ids[at]));
      return sum;
    },
  },
  "one string": {
    arity: 1,
    define: ofName,
    args: (at) => [names[at]],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(names[at]));
      return sum;
    },
  },
  "one object": {
    arity: 1,
    define: (ran) => (object) => {
      ran();
      return idOf(object) + 1;
    },
    args: (at) => [objects[at]],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(objects[at]));
      return sum;
    },
  },
  "two arguments": {
    arity: 2,
    define: ofNameAndNumber,
    args: (at) => [names[at >> 5], at & 31],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(names[at >> 5], at & 31));
      return sum;
    },
  },
  "three mixed arguments": {
    arity: 3,
    define: (ran) => (n, name, object) => {
      ran();
      return number(n) + weigh(name) * 3 + idOf(object) * 7;
    },
    args: (at) => [ids[at], names[at], objects[at]],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(ids[at], names[at], objects[at]));
      return sum;
    },
  },
  "a fresh options object, by value": {
    arity: 1,
    byValue: true,
    define: (ran) => (options) => {
      ran();
      return idOf(options) + 1;
    },
    args: (at) => [{ id: ids[at], sort: "name", active: true }],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn({ id: ids[at], sort: "name", active: true }));
      return sum;
    },
  },
  "`max`": {
    arity: 1,
    max: KEYS,
    define: ofName,
    args: (at) => [names[at]],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(names[at]));
      return sum;
    },
  },
  "`max`, exact `ttl`": {
    arity: 1,
    max: KEYS,
    ttl: 3_600_000,
    define: ofName,
    args: (at) => [names[at]],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(names[at]));
      return sum;
    },
  },
  "`max`, `ttlResolution: 1`": {
    arity: 1,
    max: KEYS,
    ttl: 3_600_000,
    ttlResolution: 1,
    define: ofName,
    args: (at) => [names[at]],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(names[at]));
      return sum;
    },
  },
};

export const otherShapes: Record<string, Shape> = {
  "one integer, scattered up to a billion": {
    arity: 1,
    define: ofInteger,
    args: (at) => [scattered[at]],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(scattered[at]));
      return sum;
    },
  },
  "one string, built for each call": {
    arity: 1,
    define: ofName,
    args: (at) => [`user:${ids[at]}`],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(`user:${ids[at]}`));
      return sum;
    },
  },
  "five arguments": {
    arity: 5,
    define: (ran) => (name, n, flag, unit, page) => {
      ran();
      return weigh(name) * 40 + number(n) + number(page) + (flag && unit ? 1 : 0);
    },
    args: (at) => [names[at >> 5], at & 31, true, "kg", at % 3],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(names[at >> 5], at & 31, true, "kg", at % 3));
      return sum;
    },
  },
  "two arguments, with `max`": {
    arity: 2,
    max: KEYS,
    define: ofNameAndNumber,
    args: (at) => [names[at >> 5], at & 31],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(names[at >> 5], at & 31));
      return sum;
    },
  },
  "a fresh nested object, by value": {
    arity: 1,
    byValue: true,
    define: (ran) => (query) => {
      ran();
      return idOf((query as { where: unknown }).where) + 1;
    },
    args: (at) => [queryFor(at)],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(queryFor(at)));
      return sum;
    },
  },
  "an async hit, awaited": {
    arity: 1,
    isAsync: true,
    define: (ran) => async (name) => {
      ran();
      return weigh(name);
    },
    args: (at) => [names[at]],
    async pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(await fn(names[at]));
      return sum;
    },
  },
  "a miss that evicts": {
    arity: 1,
    max: KEYS / 2,
    define: ofName,
    args: (at) => [names[at]],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(names[at]));
      return sum;
    },
  },
  "a miss that evicts, two arguments": {
    arity: 2,
    max: KEYS / 2,
    define: ofNameAndNumber,
    args: (at) => [names[at >> 5], at & 31],
    pass(fn) {
      let sum = 0;
      for (let at = 0; at < KEYS; at++) sum += number(fn(names[at >> 5], at & 31));
      return sum;
    },
  },
};
