// Every hit path, under every mix of options, against a list that is searched from end to end.
import fc from "fast-check";
import { expect, it } from "vitest";
import { type MemoControls, memoize, memoizeMethods, memoOf, resetMemos } from "../../mod.ts";
import { MINUTE, manualClock } from "./rig.ts";

const objects = [{ id: 1 }, { id: 2 }, () => {}];
const argument = fc.constantFrom<unknown>(
  0,
  -0,
  1,
  2,
  3,
  0.5,
  -1,
  2 ** 32,
  Number.NaN,
  "1",
  null,
  undefined,
  ...objects,
);
const lists = fc.array(
  fc.oneof(fc.tuple(fc.nat(3)), fc.tuple(argument), fc.array(argument, { maxLength: 5 })),
  { minLength: 2, maxLength: 7 },
);
const actions = fc.oneof(
  { weight: 6, arbitrary: fc.constant("call" as const) },
  {
    weight: 4,
    arbitrary: fc.constantFrom(...(["peek", "delete", "preset", "refresh", "touch", "wait"] as const)),
  },
  { weight: 1, arbitrary: fc.constantFrom(...(["clear", "reset", "listen"] as const)) },
);
const maybe = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const scenario = fc.record({
  arity: fc.nat(3),
  isMethod: fc.boolean(),
  max: maybe(fc.integer({ min: 1, max: 4 })),
  ttl: maybe(fc.constant(2 * MINUTE)),
  extra: fc.constantFrom({}, {}, { weak: false }, { by: "value" as const }, { length: 2 }, { track: true }),
  disposes: fc.boolean(),
  lists,
  steps: fc.array(fc.tuple(actions, fc.nat()), { minLength: 30, maxLength: 60 }),
});

interface Row {
  args: unknown[];
  value: unknown;
  ttl: number;
  expires: number;
}

it("answers, lists, counts and disposes as a simple model does", () => {
  const clock = manualClock();
  const property = fc.property(scenario, ({ arity, isMethod, max, ttl, extra, disposes, lists, steps }) => {
    // Every fourth value is undefined, and every fifth null: they take other routes than the rest.
    const valueAt = (serial: number): unknown =>
      serial % 4 === 0 ? undefined : serial % 5 === 0 ? null : serial;
    let [computed, modelled, time, hits] = [0, 0, 0, 0];
    const [stored, disposed]: [unknown[], unknown[]] = [[], []];
    const fn = Object.defineProperty((..._args: unknown[]) => valueAt(++computed), "length", {
      value: arity,
    });
    const options = {
      max,
      ttl,
      ...extra,
      dispose: disposes ? (value: unknown) => disposed.push(value) : undefined,
    };
    const host = isMethod ? memoizeMethods({ fn }, ["fn"], options) : { fn: memoize(fn, options) };
    const controls = (isMethod ? memoOf(host, "fn") : host.fn) as MemoControls;
    const isListable = max || disposes || "weak" in extra;
    let stopListening: (() => void) | undefined;

    let rows: Row[] = [];
    const use = (row: Row, old?: Row): void => {
      rows = [...rows.filter((other) => other !== old), row].slice(-(max ?? Infinity));
    };
    for (const [action, pick] of steps) {
      const args = lists[pick % lists.length] as unknown[];
      const counted = args.slice(0, "length" in extra ? extra.length : undefined);
      const row = rows.find(
        (row) =>
          row.args.length === counted.length && row.args.every((arg, at) => [arg].includes(counted[at])),
      );
      const store = (value: unknown, term = ttl ?? Infinity): unknown => {
        use({ args: counted, value, ttl: term, expires: time + term }, row);
        stored.push(value);
        return value;
      };
      if (action === "call") {
        if (row) use(row, row);
        if (row) hits++;
        expect(host.fn(...args)).toBe(row ? row.value : store(valueAt(++modelled)));
      } else if (action === "peek")
        expect([controls.has(...args), controls.peek(...args)]).toEqual([!!row, row?.value]);
      else if (action === "refresh") expect(controls.refresh(...args)).toBe(store(valueAt(++modelled)));
      else if (action === "preset") controls.preset(args, store(-stored.length - 1, MINUTE), { ttl: MINUTE });
      else if (action === "delete") {
        expect(controls.delete(...args)).toBe(!!row);
        rows = rows.filter((other) => other !== row);
      } else if (action === "touch") {
        expect(controls.touch(args)).toBe(!!row);
        if (row) use({ ...row, expires: time + row.ttl }, row);
      } else if (action === "wait") {
        clock.advance(MINUTE);
        time += MINUTE;
        rows = rows.filter((row) => row.expires > time);
        // An expired entry may hold a place within `max` until it is swept, which counting does.
        if (max) expect(controls.size).toBe(rows.length);
      } else if (action === "listen")
        stopListening = stopListening ? void stopListening() : controls.onEvent(() => {});
      else {
        if (action === "clear") controls.clear();
        else resetMemos();
        rows = [];
      }
    }

    expect([computed, controls.stats().hits]).toEqual([modelled, hits]);
    const listed = isListable && controls.entries().map(([, value]) => value);
    if (listed && max) expect(listed).toEqual(rows.map((row) => row.value));
    else if (listed) expect(listed.sort()).toEqual(rows.map((row) => row.value).sort());
    controls.clear();
    const distinct = (values: unknown[]) => values.filter(Boolean).sort();
    if (disposes) expect(distinct(disposed)).toEqual(distinct(stored));
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});
