// Every hit path, under every mix of options, against the model.
import fc from "fast-check";
import { expect, it } from "vitest";
import { type MemoControls, memoize, memoizeMethods, memoOf, resetMemos } from "../../mod.ts";
import { colliding, integerRuns } from "./fixtures/integers.ts";
import { Model, type ModelOptions } from "./fixtures/model.ts";
import { MINUTE, manualClock } from "./fixtures/rig.ts";

type Fn = (...args: unknown[]) => unknown;

// As in a Map, 0 and -0 are one key, which may be listed as either.
expect.addEqualityTesters([(a, b) => (a === 0 && b === 0) || undefined]);

class Instance {}
const instance = new Instance();
const argument = fc.constantFrom<unknown>(
  ...[0, -0, 1, 2, 3, 11, 40, 0.5, -1, 2 ** 32, Number.NaN, "1", "", 1n, null, undefined],
  ...colliding(3),
  ...[instance, new Instance(), () => {}, [1], [1], [1, [instance]]],
);
const argumentLists = fc.array(
  fc.oneof(
    fc.tuple(fc.nat(3)),
    fc.tuple(argument),
    fc.tuple(fc.nat(1), argument),
    fc.tuple(fc.constantFrom(0, instance), fc.nat(1), argument),
    fc.array(fc.constantFrom(0, undefined, instance), { maxLength: 5 }),
    fc.array(argument, { maxLength: 5 }),
  ),
  { minLength: 1, maxLength: 12 },
);
const actions = fc.oneof(
  { weight: 10, arbitrary: fc.constant("call" as const) },
  { weight: 5, arbitrary: fc.constantFrom("peek", "delete", "preset", "refresh", "touch", "wait") },
  { weight: 1, arbitrary: fc.constantFrom("clear", "reset", "listen") },
);
const maybe = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const ttlByValue = (value: unknown): number =>
  [MINUTE, -1, Infinity, 3 * MINUTE][Number(value) & 3] as number;
const scenarios = fc.record({
  arity: fc.nat(4),
  isMethod: fc.boolean(),
  usesThis: fc.constantFrom(false, false, false, true),
  max: maybe(fc.constantFrom(1, 2, 3, 4, 5, Infinity)),
  ttl: maybe(fc.constantFrom<ModelOptions["ttl"]>(2 * MINUTE, 2 * MINUTE, ttlByValue)),
  extra: fc.constantFrom<object>(
    ...[{}, {}, {}, { weak: false }, { track: true }, { timeout: MINUTE }],
    ...[{ by: "value" }, { length: 1 }, { length: 2 }, { key: (_first: unknown, second: unknown) => second }],
  ),
  disposes: fc.constantFrom(false, false, true),
  lists: argumentLists,
  steps: fc.array(fc.tuple(actions, fc.nat()), { minLength: 30, maxLength: 80 }),
});
type Scenario = typeof scenarios extends fc.Arbitrary<infer T> ? T : never;

/** A function that counts its runs. Some runs throw, some call the memo again, and some give `undefined` or `null`. */
function unruly(lists: unknown[][], callMemo: Fn): { fn: Fn; runs: () => number } {
  let runs = 0;
  const fn = (...args: unknown[]): unknown => {
    const run = ++runs;
    if (run % 11 === 0) throw new Error(`run ${run}`);
    if (run % 6 === 0) callMemo(...(run % 12 === 0 ? args : (lists[run % lists.length] as unknown[])));
    return run % 8 === 0 ? undefined : run % 7 === 0 ? null : run;
  };
  return { fn, runs: () => runs };
}

const ids = new Map<unknown, number>();

/** A text that tells apart whatever the model does, to sort by. */
function describe(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(describe)}]`;
  if (value?.constructor === Object) return describe(Object.values(value));
  if (!ids.has(value)) ids.set(value, ids.size);
  return `${ids.get(value)}`;
}

function outcomeOf(work: () => unknown): unknown {
  try {
    return { returned: work() };
  } catch (error) {
    return { threw: (error as Error).message };
  }
}

function play(clock: { advance(ms: number): void }, scenario: Scenario): void {
  const { arity, isMethod, usesThis, max, ttl, extra, disposes, lists, steps } = scenario;
  const disposals: unknown[] = [];
  const dispose = disposes ? (...disposal: unknown[]) => disposals.push(disposal) : undefined;
  const options = { max, ttl, ...extra, dispose };
  const isOrdered = !!max && max < Infinity;
  const isListable = isOrdered || disposes || "weak" in extra;
  /** Without `max`, entries are listed and cleared in any order. */
  const inOrder = <T>(list: T[]): T[] =>
    isOrdered ? list : list.toSorted((a, b) => (describe(a) < describe(b) ? -1 : 1));

  // The model has one table, which a function that uses `this` has for one `this`.
  const self = (): unknown => (usesThis && !isMethod ? undefined : host);
  const real = unruly(lists, (...args) => host.fn.apply(self(), args));
  function onHost(this: unknown, ...args: unknown[]): unknown {
    expect(this).toBe(self());
    return real.fn(...args);
  }
  const fn = Object.defineProperty(usesThis ? onHost : real.fn, "length", { value: arity });
  const host: { fn: Fn } = isMethod ? memoizeMethods({ fn }, ["fn"], options) : { fn: memoize(fn, options) };
  const controls = (isMethod ? memoOf(host, "fn") : host.fn) as MemoControls;
  const modelled = unruly(lists, (...args) => model.call(...args));
  const model: Model = new Model(modelled.fn, options);

  // A listener takes calls off the hit path, so it comes and goes.
  const heard: unknown[] = [];
  let stopListening: (() => void) | undefined;
  const listen = () =>
    isMethod
      ? memoOf(host).onEvent(
          ({ member: _, ...event }) => (isListable || event.type !== "clear") && heard.push(event),
        )
      : controls.onEvent((event) => heard.push(event));
  const asHeard = ({ type, args, value }: Model["events"][0]): unknown[] => {
    if (isMethod) return isListable || type !== "clear" ? [{ type, args, value }] : [];
    return type === "delete" || type === "clear" ? [] : [{ type, args }];
  };

  for (const [action, pick] of steps) {
    const args = lists[pick % lists.length] as unknown[];
    const agree = (actual: () => unknown, expected: () => unknown) =>
      expect(outcomeOf(actual)).toEqual(outcomeOf(expected));
    if (action === "call") agree(host.fn.bind(self(), ...args), model.call.bind(model, ...args));
    else if (action === "refresh")
      agree(controls.refresh.bind(null, ...args), model.refresh.bind(model, ...args));
    else if (action === "delete") expect(controls.delete(...args)).toBe(model.delete(...args));
    else if (action === "touch") expect(controls.touch(args)).toBe(model.touch(args));
    else if (action === "preset")
      controls.preset(args, model.preset(args, -pick - 1, MINUTE), { ttl: MINUTE });
    else if (action === "peek") {
      const row = model.find(args);
      expect([controls.has(...args), controls.peek(...args)]).toEqual([!!row, row?.value]);
    } else if (action === "wait") {
      clock.advance(MINUTE);
      // When an expired entry is reclaimed is left open, so each is asked for: by a call, where it can be.
      const expired = model.wait(MINUTE);
      if (expired.length === 1) {
        agree(host.fn.bind(self(), ...(expired[0] as [])), model.call.bind(model, ...(expired[0] as [])));
      } else for (const args of expired) expect(controls.has(...args)).toBe(false);
    } else if (action === "listen") stopListening = stopListening ? void stopListening() : listen();
    else {
      if (action === "clear") controls.clear();
      else resetMemos();
      model.clear();
    }
    const events = model.events.splice(0);
    const due = stopListening ? events.flatMap(asHeard) : [];
    const arrange = action === "clear" || action === "reset" ? inOrder : <T>(list: T[]) => list;
    expect(arrange(heard.splice(0))).toEqual(arrange(due));
    if (disposes) expect(arrange(disposals.splice(0))).toEqual(arrange(model.disposals.splice(0)));
  }

  stopListening?.();
  expect([real.runs(), controls.stats()]).toEqual([modelled.runs(), model.stats]);
  if (isListable) {
    expect(controls.size).toBe(model.rows.length);
    expect(inOrder(controls.entries())).toEqual(inOrder(model.rows.map((row) => [row.args, row.value])));
  }
  controls.clear();
  model.clear();
  if (disposes) expect(inOrder(disposals)).toEqual(inOrder(model.disposals));
}

it("answers, counts, evicts, reports and disposes as the model does", () => {
  const clock = manualClock();
  fc.assert(
    fc.property(scenarios, (scenario) => play(clock, scenario)),
    { seed: 3, numRuns: 600 },
  );
});

it("agrees with the model while it grows, shrinks and grows again", () => {
  const clock = manualClock();
  const keysOf = [
    ...Object.values(integerRuns).map((keyAt) => (n: number) => [keyAt(n)]),
    (n: number) => [`${n}`],
    (n: number) => [integerRuns.colliding(n % 20), n >> 2],
    (n: number) => [n % 7, n >> 3, n & 1],
  ];
  const lists = keysOf.flatMap((keys) => Array.from({ length: 300 }, (_, n) => keys(n)));
  const phases = fc.array(
    fc.tuple(
      fc.constantFrom("call", "call", "delete"),
      fc.nat(keysOf.length - 1),
      fc.integer({ min: 1, max: 299 }),
    ),
    { minLength: 2, maxLength: 4 },
  );
  const options = fc.record({
    arity: fc.nat(3),
    max: maybe(fc.constant(200)),
    ttl: maybe(fc.constant(MINUTE)),
  });
  const property = fc.property(phases, options, (phases, options) => {
    const steps = phases.flatMap(([last, kind, stride]) =>
      (["call", last] as const).flatMap((action) =>
        Array.from({ length: 300 }, (_, n): [typeof action, number] => [
          action,
          300 * kind + ((n * stride) % 300),
        ]),
      ),
    );
    play(clock, {
      ...options,
      isMethod: false,
      usesThis: false,
      extra: { weak: false },
      disposes: false,
      lists,
      steps,
    });
  });
  fc.assert(property, { seed: 3, numRuns: 30 });
});
