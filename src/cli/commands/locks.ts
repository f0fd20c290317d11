/** `locks`, `show lock` and `release`. */
import { createLock, type Holder, type Store, type Waiter } from "../../../mod.ts";
import { Exit } from "../exit.ts";
import { escaped } from "../output/escape.ts";
import { type Layout, printJson, printLine, printList, printTable } from "../output/print.ts";
import type { Row } from "../output/table.ts";
import { spanText, timeText } from "../output/time.ts";
import { expectOperands, noteNothing, timeAt, type Work } from "./command.ts";
import { Survey } from "./survey.ts";

interface LockState {
  key: string;
  holders: Holder[];
  waiters: Waiter[];
  now: number;
}

async function readLock(store: Store, key: string): Promise<LockState | undefined> {
  const lock = createLock(store, key);
  const [holders, waiters] = await Promise.all([lock.holders(), lock.waiters()]);
  if (holders.length + waiters.length === 0) return undefined;
  return { key, holders, waiters, now: await timeAt(store, `lock:${key}`) };
}

const LOCKS: Layout<LockState> = {
  head: ["KEY", "OWNER", "SINCE", "TIME LEFT", "WAITERS"],
  rowsOf({ key, holders, waiters, now }) {
    if (holders.length === 0) return [[key, undefined, undefined, undefined, waiters.length]];
    return holders.map(({ owner, since, expiresIn }) => [
      key,
      owner,
      timeText(since, now),
      spanText(expiresIn),
      waiters.length,
    ]);
  },
  sortKeyOf: ({ key }) => key,
};

export function locks(operands: string[]): Work {
  expectOperands(operands, 0, "locks");
  return async (context) => {
    const { store, options } = context;
    const survey = new Survey(store);
    const found = survey.over("lock:", (key) => readLock(store, key));
    if (!(await printList(found, LOCKS, options.json))) await noteNothing(context, "Found no held lock");
    return survey.exitCode;
  };
}

export function showLock(key: string): Work {
  return async (context) => {
    const lock = await readLock(context.store, key);
    if (context.options.json) await printJson(lock ?? { holders: [], waiters: [] });
    if (!lock) return noteNothing(context, "Nobody holds that lock");
    const rowOf = (role: string, { owner, since, expiresIn, weight, fence, id }: Partial<Holder>): Row => {
      const timeLeft = expiresIn === undefined ? undefined : spanText(expiresIn);
      return [role, owner, timeText(since, lock.now), timeLeft, weight, fence, id];
    };
    if (!context.options.json) {
      await printTable([
        ["ROLE", "OWNER", "SINCE", "TIME LEFT", "WEIGHT", "FENCE", "ID"],
        ...lock.holders.map((holder) => rowOf("holder", holder)),
        ...lock.waiters.map((waiter) => rowOf("waiter", waiter)),
      ]);
    }
    return Exit.done;
  };
}

export function release(operands: string[]): Work {
  expectOperands(operands, 1, "release <key>");
  const [key = ""] = operands;
  return async (context) => {
    const lock = createLock(context.store, key);
    const holders = await lock.holders();
    const released = holders.length > 0 && (await lock.forceRelease());
    if (context.options.json) await printJson(released ? { released, key, holders } : { released });
    if (!released) return noteNothing(context, "Nothing was released: nobody holds that lock");
    const owners = holders.map(({ owner, id }) => owner ?? id).join(", ");
    if (!context.options.json)
      await printLine(
        `Released "${escaped(key)}" from ${owners}. Work under it learns so at its next renewal.`,
      );
    return Exit.done;
  };
}
