/**
 * One way to call the operations of a counter, a sequence, a queue or a job, whatever the store.
 *
 * Each feature declares its operations as an interface and implements them as pure steps, which `apply` runs
 * by compare-and-swap. On Redis and Upstash a script of the same name runs them instead: concurrent calls
 * travel as one JSON list, under a writer's id and serial so that a resend changes nothing. The steps are the
 * scripts' specification, and a property test holds the two equal.
 */
import { fold, type Outcome } from "../store/lanes.ts";
import { apply, type Machine } from "../store/machine.ts";
import { horizonOf, withWriter } from "../store/receipts.ts";
import { unreadable } from "../store/record.ts";
import type { ClockBounds, Store } from "../store/store.ts";
import { show } from "../support/checks.ts";
import { StoreError } from "../support/errors.ts";
import { escapeUnits } from "../support/escape.ts";

type Arguments<Operation> = Operation extends (...args: infer List) => unknown ? List : never;
type Reply<Operation> = Operation extends (...args: never) => infer Result ? Result : never;

/** An operation's name and its arguments, all plain JSON. */
export type Request = [name: string, ...args: unknown[]];

export type Ask<Operations> = <Name extends keyof Operations & string>(
  name: Name,
  ...args: Arguments<Operations[Name]>
) => Promise<Reply<Operations[Name]>>;

export interface Definition<State, Operations> extends Omit<Machine<State, Request, unknown>, "step"> {
  steps: {
    [Name in keyof Operations]: (
      state: State | undefined,
      now: ClockBounds,
      ...args: Arguments<Operations[Name]>
    ) => [State | undefined, Reply<Operations[Name]>];
  };
  /** The script that does the same, and the keys that it keeps beside the record. */
  script?: [name: string, ...siblings: string[]];
  /**
   * An operation whose first argument is an amount, so that calls which differ in nothing else can go as one.
   * It replies "unsafe" if it refuses the amount. A number in its reply is the total after the amount.
   */
  additive?: keyof Operations;
}

/** A client may queue a command while it reconnects, and resend it long after its caller has given up. */
const SCRIPT_HORIZON = 60_000;

/** Users' text as operations take it: ASCII that JSON leaves alone, so that its length is its stored size. */
export function toStored(text: string): string {
  return escapeUnits(text, /[^ -~]|["%\\]/g);
}

/** How many bytes a record or a request may take. The rest of a value is left for receipts. */
export function roomIn({ maxValueBytes = Infinity, native }: Store): number {
  return Math.floor(0.8 * Math.min(maxValueBytes, native ? 40_000_000 : 1_000_000));
}

/** The store's time at which `ms` have surely passed. No wait gives a time that has passed for everyone. */
export function after(now: ClockBounds, ms: number): number {
  return ms && Math.ceil(now.latest + ms);
}

export const isText = (value: unknown): boolean => typeof value === "string";

export function operate<State, Operations>(
  store: Store,
  definition: Definition<State, Operations>,
  key: string,
): Ask<Operations> {
  const { steps, script, additive } = definition;
  const machine: Machine<State, Request, unknown> = {
    ...definition,
    step: (state, now, [name, ...args]) => steps[name as keyof Operations](state, now, ...(args as never)),
  };
  if (!store.native || !script) return (...request) => apply(store, machine, key, request) as never;

  const [name, ...siblings] = script;
  const horizon = `${Math.max(SCRIPT_HORIZON, horizonOf(store))}`;
  const send = async (requests: Request[]): Promise<Outcome<unknown>[]> => {
    let rest = totalOf(requests, additive);
    if (rest) {
      const [outcome] = await send([(requests[0] as Request).with(1, rest) as Request]);
      const { result } = outcome as { result?: unknown };
      if (typeof result === "number") {
        return requests.map((request) => {
          rest -= request[1] as number;
          return { result: result - rest };
        });
      }
      // Some of the amounts may still fit, one by one.
      if (result !== "unsafe") return requests.map(() => outcome as Outcome<unknown>);
    }

    const text = JSON.stringify(requests);
    if (text.length > roomIn(store) && requests.length > 1) {
      const half = requests.slice(requests.length / 2);
      const outcomes = await send(requests.slice(0, -half.length));
      return outcomes.concat(await send(half).catch((error) => half.map(() => ({ error }))));
    }
    const [reply] = await withWriter((writer) =>
      (store as Required<Store>).native(
        name,
        key,
        [writer.id, ...siblings],
        [`${++writer.serial}`, horizon, text],
      ),
    );
    return outcomesOf(key, reply, requests.length);
  };
  return (...request) => fold(store, key, request, send) as never;
}

/** The sum of the amounts, if there are several, all positive, in calls that are otherwise the same. Or else 0. */
function totalOf(requests: Request[], additive: unknown): number {
  const first = requests[0] as Request;
  if (first[0] !== additive || requests.length < 2) return 0;
  let total = 0;
  for (const request of requests) {
    if (!request.every((part, at) => (at === 1 ? (part as number) > 0 : part === first[at]))) return 0;
    total += request[1] as number;
  }
  return Number.isSafeInteger(total) ? total : 0;
}

function outcomesOf(key: string, reply: string | undefined, count: number): Outcome<unknown>[] {
  try {
    const results: { unreadable?: string }[] = JSON.parse(reply as string);
    if (results.length === count) {
      return results.map((result) =>
        result.unreadable === undefined ? { result } : { error: unreadable(key, result.unreadable) },
      );
    }
  } catch {
    // The parser's message would quote the reply.
  }
  throw new StoreError(`Cannot write ${show(key)}: its receipt is not this request's`, {
    outcomeUnknown: true,
  });
}
