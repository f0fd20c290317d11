import type { Store } from "../store/store.ts";
import { type Cases, expectSame, type Trial, TTL_MS } from "./trial.ts";

const ROUNDS = 8;
const RACERS = 12;

/** Has callers on both clients try at once, and returns the one that won. */
async function soleWinner(
  { store, other }: Trial,
  what: string,
  attempt: (store: Store, racer: number) => Promise<boolean>,
): Promise<number> {
  const wins = await Promise.all(
    Array.from({ length: RACERS }, (_, at) => attempt(at % 2 ? store : other, at)),
  );
  expectSame(wins.filter(Boolean).length, 1, `the number of winners among ${RACERS} racing ${what} calls`);
  return wins.indexOf(true);
}

function rounds(round: (trial: Trial, at: number) => Promise<void>): (trial: Trial) => Promise<void> {
  return async (trial) => {
    for (let at = 0; at < ROUNDS; at++) await round({ ...trial, key: trial.key + at }, at);
  };
}

export const raceCases: Cases = {
  "one of many racing setNX calls wins": /* @__PURE__ */ rounds(async (trial) => {
    const { store, key } = trial;
    for (const state of ["never written", "deleted"]) {
      await store.delete(key);
      const winner = await soleWinner(trial, "setNX", (client, at) => client.setNX(key, `${at}`, TTL_MS));
      expectSame(await store.get(key), `${winner}`, `the value after a race for a key that was ${state}`);
    }
  }),

  "one of many racing swaps wins": /* @__PURE__ */ rounds(async (trial) => {
    const { store, key } = trial;
    await store.set(key, "start", TTL_MS);
    const winner = await soleWinner(trial, "swap", (client, at) =>
      client.compareAndSwap(key, "start", `${at}`, TTL_MS),
    );
    expectSame(await store.get(key), `${winner}`, "the value after the race");
  }),

  "a swap and a conditional delete never both win": /* @__PURE__ */ rounds(async (trial, round) => {
    const { store, key } = trial;
    const swaps = (racer: number): boolean => (racer + round) % 3 === 0;
    await store.set(key, "start", TTL_MS);
    const winner = await soleWinner(trial, "swap and delete", (client, at) =>
      swaps(at)
        ? client.compareAndSwap(key, "start", "swapped", TTL_MS)
        : client.compareAndDelete(key, "start"),
    );
    expectSame(await store.get(key), swaps(winner) ? "swapped" : undefined, "the value after the race");
  }),

  "one of many racing deletes finds the key": /* @__PURE__ */ rounds(async (trial) => {
    await trial.store.set(trial.key, "start", TTL_MS);
    await soleWinner(trial, "delete", (client) => client.delete(trial.key));
  }),

  "expire never brings back a value that was replaced": /* @__PURE__ */ rounds(
    async ({ store, other, key }, round) => {
      await store.set(key, "old", TTL_MS);
      await Promise.all([
        other.expire(key, TTL_MS, round % 2 ? "old" : undefined),
        store.set(key, "new", TTL_MS),
      ]);
      expectSame(await store.get(key), "new", "the value after set raced expire");
    },
  ),

  "a set is never lost under a racing swap": /* @__PURE__ */ rounds(async ({ store, other, key }, round) => {
    await store.set(key, "start", TTL_MS);
    await other.get(key);
    const calls = [
      () => store.set(key, "set", TTL_MS),
      () => other.compareAndSwap(key, "start", "swapped", TTL_MS),
    ];
    await Promise.all((round % 2 ? calls : calls.reverse()).map((call) => call()));
    expectSame(await store.get(key), "set", "the value after set raced a swap");
  }),

  async "increments by compare-and-swap lose no update"({ store, other, key }) {
    await store.set(key, "0", TTL_MS);
    const increment = async (client: Store): Promise<void> => {
      for (let done = 0, tries = 0; done < 10 && tries < 1000; tries++) {
        const value = (await client.get(key)) as string;
        if (await client.compareAndSwap(key, value, `${Number(value) + 1}`, TTL_MS)) done++;
      }
    };
    await Promise.all([store, other, store, other].map(increment));
    expectSame(await store.get(key), "40", "the total of 40 increments");
  },
};
