// Checked by tsc under both compilations of decorators, and never run.
import { getOrCompute, type Lazy, lazy, memo, memoize, memoizeMethods, memoOf } from "../../mod.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `exactly<T>()(value)` compiles only if the value's type is `T`: not wider, narrower or `any`. */
declare function exactly<Expected>(): <Actual>(
  value: Actual,
  ...mismatch: Same<Actual, Expected> extends true ? [] : [never]
) => void;

const first = memoize(<T>(items: T[]) => items[0], { max: 1 });
exactly<string | undefined>()(first(["a"]));

declare function parse(text: string): number;
declare function parse(texts: string[]): number[];
const parsed = memoize(parse);
exactly<number>()(parsed("1"));
exactly<number[]>()(parsed(["1"]));
// @ts-expect-error No overload takes a number.
parsed(1);

const price = memoize(async (sku: string, count = 1) => sku.length * count, {
  key: (sku) => exactly<string>()(sku),
  dispose: (value) => exactly<number>()(value),
  onEvent: ({ args }) => exactly<string>()(args[0]),
});
exactly<Promise<number>>()(price("tea", 2));
exactly<Promise<number> | undefined>()(price.peek("tea"));
exactly<number | undefined>()(price.dump().entries[0]?.value);
// @ts-expect-error The controls take the function's arguments.
price.has(1);
// @ts-expect-error A preset value is what a call returns.
price.preset(["tea"], "free");
// @ts-expect-error There is no such option.
memoize(parse, { maxAge: 1 });

memoize(async (_id: number) => ({ expiresIn: 5 }), {
  ttl(token, id) {
    exactly<number>()(id);
    return token.expiresIn;
  },
  timeout: "5s",
});

const bound = memoize(function (this: Date) {
  return this.getTime();
});
exactly<number>()(bound.call(new Date()));
// @ts-expect-error It needs its `this`.
bound();

class Report {
  @memo pick<T>(items: T[]): T | undefined {
    return items[0];
  }
  @memo({ ttl: "1m", key: (year: number) => year }) total(year: number): number {
    return year;
  }
  @memo get rows(): string[] {
    return [];
  }
  @memo() static of(_name: string): Report {
    return new Report();
  }
  // @ts-expect-error A field cannot be memoized.
  @memo title = "";

  forget(year: number): boolean {
    memoOf(this, "rows").preset([], ["a"]);
    return memoOf(this, "total").delete(year);
  }
}
const report = new Report();
exactly<number | undefined>()(report.pick([1]));
exactly<number | undefined>()(memoOf(report, "total").peek(2024));
exactly<string[] | undefined>()(memoOf(report, "rows").peek());
exactly<Report | undefined>()(memoOf(Report, "of").peek("a"));
// @ts-expect-error There is no such member.
memoOf(report, "totl");
// @ts-expect-error There is no such member.
memoizeMethods(Report.prototype, ["totl"]);
exactly<Report>()(memoizeMethods(report, (name) => name.startsWith("to")));

const config = lazy(() => ({ port: 1 }));
const db = lazy(async () => "db", { dependsOn: [config], dispose: (value) => exactly<string>()(value) });
exactly<Lazy<Promise<string>>>()(db);
exactly<string | undefined>()(db.peek());
exactly<number>()(lazy(() => config.get().port, { dependsOn: [config] }).get());
exactly<Promise<number>>()(lazy(() => config.get().port, { dependsOn: () => [config, db] }).get());

declare function connect(options: { signal: AbortSignal }): Promise<string>;
const client = lazy((): Promise<string> => connect({ signal: client.signal }));
exactly<Lazy<Promise<string>>>()(client);

const untyped = lazy(() => JSON.parse("1"));
exactly<number>()(lazy(() => 5, { dependsOn: [untyped] }).get());
exactly<Promise<number>>()(lazy(() => 5, { dependsOn: [untyped, db] }).get());
exactly<Promise<number>>()(lazy<Promise<number>>(async () => 5, { dependsOn: [db] }).get());

exactly<number[]>()(getOrCompute(new Map<string, number[]>(), "a", () => []));
exactly<number>()(getOrCompute(new WeakMap<Date, number>(), new Date(), (date) => date.getTime()));
// @ts-expect-error The map holds numbers.
getOrCompute(new Map<string, number>(), "a", () => "one");
