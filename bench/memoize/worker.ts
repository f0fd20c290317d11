// One contender in one process: `worker.js <job> <contender> [filter]` prints its figures as JSON.
import process from "node:process";
import { isDeepStrictEqual } from "node:util";
import { do_not_optimize, measure } from "mitata";
import { type Contender, contenders, type Fn } from "./contenders.ts";
import { memberContenders } from "./members.ts";
import { plainly, programs } from "./programs.ts";
import { hitShapes, KEYS, otherShapes, type Shape } from "./shapes.ts";

export type Figures = Record<string, number>;

const [job = "", name = "", filter = ""] = process.argv.slice(2);
const contender = contenders[name] as Contender;
const shapes = Object.entries({ ...hitShapes, ...otherShapes });
const ignore = (): void => {};

/** Nanoseconds for each of the `calls` that `pass` makes, in its fastest run: noise only ever adds time. */
async function time(pass: () => unknown, calls: number): Promise<number> {
  const run = (min_cpu_time: number) =>
    measure(pass, { min_cpu_time, min_samples: 3, gc: false, warmup_threshold: 0, batch_threshold: 0 });
  do_not_optimize(await run(30e6));
  return (await run(40e6)).min / calls;
}

const callsOf = (shape: Shape): unknown[][] => Array.from({ length: KEYS }, (_, at) => shape.args(at));

/** Runs other memoized functions of every shape, so that code which the contender shares has seen them all. */
async function warm(): Promise<void> {
  for (const [, shape] of shapes) {
    const fn = contender(shape.define(ignore), shape);
    const calls = callsOf(shape);
    const until = performance.now() + 10;
    for (let passes = 0; fn && (passes < 2 || performance.now() < until); passes++) {
      await Promise.all(calls.map((args) => fn(...args)));
    }
  }
}

/** Throws unless `fn` gives the plain function's answers, and runs it as often as it should. */
async function verify(title: string, shape: Shape, fn: Fn, runs: () => number): Promise<void> {
  const plain = shape.define(ignore);
  let sum = 0;
  for (const args of callsOf(shape)) {
    const answer = await plain(...args);
    if ((await fn(...args)) !== answer) throw new Error(`${name} is wrong on ${title}`);
    sum += answer as number;
  }
  if ((await shape.pass(fn)) !== sum) throw new Error(`${name} is wrong on ${title}, the second time`);
  const due = (shape.max ?? KEYS) < KEYS ? 2 * KEYS : shape.arity ? KEYS : 1;
  if (runs() !== due) throw new Error(`${name} ran ${runs()} times on ${title}, not ${due}`);
}

async function hits(): Promise<Figures> {
  await warm();
  const passes: Record<string, () => unknown> = {};
  for (const [title, shape] of shapes) {
    let runs = 0;
    const fn =
      title.includes(filter) &&
      contender(
        shape.define(() => runs++),
        shape,
      );
    if (!fn) continue;
    await verify(title, shape, fn, () => runs);
    passes[title] = shape.isAsync ? async () => await shape.pass(fn) : () => shape.pass(fn);
  }
  const figures: Figures = {};
  // Twice, as an optimiser that is still busy with the warm-up comes late to the first shapes.
  for (const [title, pass] of [...Object.entries(passes), ...Object.entries(passes)]) {
    figures[title] = Math.min(figures[title] ?? Infinity, await time(pass, KEYS));
  }
  return figures;
}

/** Nanoseconds for each call, with the program's own work. A contender whose outcome is wrong has no figure. */
async function wholePrograms(): Promise<Figures> {
  const figures: Figures = {};
  for (const [title, program] of Object.entries(programs)) {
    if (!title.includes(filter) || !contender((_key) => 0, program)) continue;
    const run = () => program.run((fn) => contender(fn, program) as Fn);
    const due = program.run((fn) => plainly(fn, program.max));
    if (isDeepStrictEqual(run(), due)) figures[title] = await time(run, due.calls);
    else if (name === "oncely") throw new Error(`${name} is wrong on ${title}`);
  }
  return figures;
}

/** Hits on the members of 1,000 objects. */
async function members(): Promise<Figures> {
  const figures: Figures = {};
  for (const [title, create] of Object.entries(memberContenders[name] ?? {})) {
    if (!title.includes(filter)) continue;
    let runs = 0;
    const pass = create(() => ++runs, KEYS);
    const due = (KEYS * (KEYS + 1)) / 2;
    if (pass() !== due || pass() !== due) throw new Error(`${name} is wrong on ${title}`);
    figures[title] = await time(pass, KEYS);
  }
  return figures;
}

const keyKinds: Record<string, (index: number) => unknown> = {
  integers: (index) => index,
  strings: (index) => ["user", index].join(":"),
};

/** The cost of a hit among a thousand keys, and among a million. */
async function growth(): Promise<Figures> {
  const figures: Figures = {};
  for (const [kind, keyAt] of Object.entries(keyKinds)) {
    for (const size of [KEYS, 1_000_000]) {
      const keys = Array.from({ length: size }, (_, at) => keyAt(at));
      let runs = 0;
      const count = (_key: unknown): number => {
        runs++;
        return 1;
      };
      const fn = contender(count, { arity: 1, keepsAll: true }) as Fn;
      for (const key of keys) fn(key);
      const pass = (): void => {
        let sum = 0;
        // A stride that shares no factor with the size meets every key, and never the one next in memory.
        for (let at = 0; at < size; at++) sum += fn(keys[(at * 387) % size]) as number;
        if (sum !== size || runs !== size) throw new Error(`${name} is wrong on ${size} ${kind}`);
      };
      figures[`${kind} ${size}`] = await time(pass, size);
    }
  }
  return figures;
}

/** Bytes for each of 100,000 entries, leaving out the keys and values themselves. */
function memory(): Figures {
  const size = 100_000;
  const used = (): number => {
    for (let pass = 0; pass < 3; pass++) globalThis.gc?.();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  const keys = Array.from({ length: 2 * size }, (_, at) => keyKinds.strings?.(at));
  const kept: Fn[] = [];
  const weigh = (calls: number, ttl?: number): number => {
    const before = used();
    const fn = contender((_key) => 1, { arity: 1, max: size, ttl }) as Fn;
    for (let at = 0; at < calls; at++) fn(keys[at]);
    kept.push(fn);
    return (used() - before) / size;
  };
  const figures = {
    "`max`, just filled": weigh(size),
    "`max`, after as many evictions": weigh(2 * size),
    "`max` and `ttl`, just filled": weigh(size, 3_600_000),
  };
  do_not_optimize([kept, keys]);
  return figures;
}

const jobs = {
  hits: async () => ({ ...(await hits()), ...(await members()), ...(await wholePrograms()) }),
  growth,
  memory,
};
console.log(JSON.stringify(await jobs[job as keyof typeof jobs]()));
// Some peers' timers would keep the process alive.
process.exit(0);
