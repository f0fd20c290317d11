/** A client whose clock is wrong must give the same answers as any other. */
import { sleep } from "../core/alarm.ts";
import { type Cases, expectSame } from "./trial.ts";

/** A key that is stamped by a clock this far behind has expired before it is written. */
const SKEW_MS = 30_000;
const TTL_BELOW_SKEW_MS = 25_000;
/** Enough for a call to get through its own awaits, and reach the network. */
const MICROTASKS = 100;

const OWN_CLOCK =
  "a client whose clock is behind (if every client has the server's clock, pass sharesClock: true)";

let checksUnderWay = 0;
let restoreDate: (() => void) | undefined;

/** Runs any check of the suite, so that it never meets the date which another has set back. */
export async function withRealDate(check: () => Promise<void>): Promise<void> {
  restoreDate?.();
  checksUnderWay++;
  try {
    await check();
  } finally {
    checksUnderWay--;
  }
}

function setDateBack(): void {
  const { now } = Date;
  Reflect.set(Date, "now", () => now.call(Date) - SKEW_MS);
  restoreDate = () => {
    restoreDate = undefined;
    Reflect.set(Date, "now", now);
  };
}

/**
 * Makes a call with `Date.now` set back. If other checks are under way, the date is right again before any timer
 * or reply is handled, so only the start of the call sees it.
 */
async function withClockBehind<T>(call: () => Promise<T>): Promise<T> {
  await sleep(0);
  setDateBack();
  const outcome = Promise.allSettled([(async () => call())()]);
  if (checksUnderWay === 1) await outcome;
  else for (let tick = 0; tick < MICROTASKS; tick++) await undefined;
  restoreDate?.();
  const [settled] = await outcome;
  if (settled.status === "rejected") throw settled.reason;
  return settled.value;
}

export const skewCases: Cases = {
  async "a client's own date changes neither the time nor a ttl"({ store, other, key, sharesClock }) {
    if (sharesClock) return;
    const before = await other.now(key);
    const skewed = await withClockBehind(() => store.now(key));
    expectSame(skewed.latest >= before.earliest, true, `the rightness of the time from ${OWN_CLOCK}`);

    const writes: Record<string, (key: string) => Promise<unknown>> = {
      set: (each) => store.set(each, "new", TTL_BELOW_SKEW_MS),
      setNX: (each) => store.setNX(each, "new", TTL_BELOW_SKEW_MS),
      compareAndSwap: (each) => store.compareAndSwap(each, "old", "new", TTL_BELOW_SKEW_MS),
      expire: (each) => store.expire(each, TTL_BELOW_SKEW_MS),
    };
    for (const [name, write] of Object.entries(writes)) {
      if (name !== "setNX") await store.set(key + name, "old", TTL_BELOW_SKEW_MS);
      await withClockBehind(() => write(key + name));
      const isThere = (await other.get(key + name)) !== undefined;
      expectSame(isThere, true, `the key's presence after ${name} by ${OWN_CLOCK}`);
    }
  },
};
