// Whole programs, which mix misses with hits. Each run makes a new memo.
import type { Fn, Needs } from "./contenders.ts";

export interface Outcome {
  answer: number;
  /** Calls of the memoized function, and how many of them ran it. */
  calls: number;
  runs: number;
}

export interface Program extends Needs {
  run(memoized: (fn: Fn) => Fn): Outcome;
}

const FROM = "the quick brown fox jumps over the lazy dog, and runs for the hills";
const TO = "a quiet brown cat slumps under the hazy log, and waits for the kill";

function editDistance(memoized: (fn: Fn) => Fn): Outcome {
  let [calls, runs] = [1, 0];
  const distance = memoized((from, to) => {
    const [i, j] = [from as number, to as number];
    runs++;
    if (i === 0 || j === 0) return i + j;
    calls += 3;
    const change = FROM[i - 1] === TO[j - 1] ? 0 : 1;
    return Math.min(distance(i - 1, j) + 1, distance(i, j - 1) + 1, distance(i - 1, j - 1) + change);
  }) as (i: number, j: number) => number;
  return { answer: distance(FROM.length, TO.length), calls, runs };
}

/** Paths of which the nth most popular comes about 1/n as often as the first. */
function zipfStream(length: number, distinct: number): string[] {
  const paths = Array.from({ length: distinct }, (_, at) => ["", "products", at].join("/"));
  let seed = 1;
  return Array.from({ length }, () => {
    seed = (seed * 48_271) % 2_147_483_647;
    return paths[Math.floor(distinct ** (seed / 2_147_483_647)) - 1] as string;
  });
}

const requests = zipfStream(30_000, 10_000);

function serveRequests(memoized: (fn: Fn) => Fn): Outcome {
  let [answer, runs] = [0, 0];
  const routeOf = memoized((path) => {
    runs++;
    return { id: Number((path as string).slice("/products/".length)) };
  });
  for (const path of requests) answer += (routeOf(path) as { id: number }).id;
  return { answer, calls: requests.length, runs };
}

export const programs: Record<string, Program> = {
  "a program: edit distance, by recursion": { arity: 2, run: editDistance },
  "a program: a Zipf stream of strings, with `max`": { arity: 1, max: 1000, run: serveRequests },
};

/** An exact LRU, to say what a program's outcome should be. */
export function plainly(fn: Fn, max = Infinity): Fn {
  const values = new Map<string, unknown>();
  return (...args) => {
    const key = args.join();
    const value = values.has(key) ? values.get(key) : fn(...args);
    values.delete(key);
    values.set(key, value);
    if (values.size > max) values.delete(values.keys().next().value as string);
    return value;
  };
}
