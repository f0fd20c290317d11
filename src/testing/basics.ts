import { show } from "../core/checks.ts";
import { type Cases, expectSame, ODD_TEXTS, TTL_MS } from "./trial.ts";

/** Limits above this are not tried, as that would take the server's memory. */
const MAX_TRIED_BYTES = 4_000_000;

export const basicCases: Cases = {
  async "get sees what set wrote, until delete"({ store, other, key }) {
    expectSame(await other.get(key), undefined, "a missing key's value");
    for (const value of ["one", "two"]) {
      await store.set(key, value);
      expectSame(await other.get(key), value, "the value after set");
    }
    expectSame(await store.delete(key), true, "delete of a key that is there");
    expectSame(await other.get(key), undefined, "the value after delete");
    expectSame(await store.delete(key), false, "delete of a missing key");
  },

  async "setNX writes only a missing key"({ store, other, key }) {
    expectSame(await store.setNX(key, "one", TTL_MS), true, "setNX of a missing key");
    expectSame(await other.setNX(key, "two", TTL_MS), false, "setNX of a key that is there");
    expectSame(await store.get(key), "one", "the value after a refused setNX");
    await other.delete(key);
    expectSame(await store.setNX(key, "three", TTL_MS), true, "setNX of a deleted key");
  },

  async "compareAndSwap writes only over the expected value"({ store, other, key }) {
    expectSame(await store.compareAndSwap(key, "", "one", TTL_MS), false, "a swap of a missing key");
    await store.set(key, "one", TTL_MS);
    expectSame(await store.compareAndSwap(key, "other", "two", TTL_MS), false, "a swap from another value");
    expectSame(await store.compareAndSwap(key, "one", "two", TTL_MS), true, "a swap from the right value");
    await other.set(key, "three", TTL_MS);
    expectSame(await store.compareAndSwap(key, "two", "four", TTL_MS), false, "a swap from a replaced value");
    await store.get(key);
    await other.set(key, "three", TTL_MS);
    expectSame(
      await store.compareAndSwap(key, "three", "five", TTL_MS),
      true,
      "a swap from a rewritten value",
    );
    expectSame(await other.get(key), "five", "the value after a swap");
    await other.delete(key);
    expectSame(await store.compareAndSwap(key, "five", "six", TTL_MS), false, "a swap of a deleted key");
  },

  async "compareAndDelete deletes only the expected value"({ store, other, key }) {
    expectSame(await store.compareAndDelete(key, ""), false, "compareAndDelete of a missing key");
    await store.set(key, "one", TTL_MS);
    await other.set(key, "two", TTL_MS);
    expectSame(await store.compareAndDelete(key, "one"), false, "compareAndDelete of a replaced value");
    expectSame(await store.get(key), "two", "the value after a refused delete");
    expectSame(await store.compareAndDelete(key, "two"), true, "compareAndDelete of the right value");
    expectSame(await other.get(key), undefined, "the value after compareAndDelete");
  },

  async "different strings are different keys"({ store, other, key }) {
    const keys = ODD_TEXTS.flatMap((text) => [key + text, text + key]);
    await Promise.all(keys.map((odd, at) => store.set(odd, `${at}`, TTL_MS)));
    const values = await Promise.all(keys.map((odd) => other.get(odd)));
    for (const [at, odd] of keys.entries()) expectSame(values[at], `${at}`, `the value of ${show(odd)}`);
  },

  async "any string is a value"({ store, other, key }) {
    const values = ["", ...ODD_TEXTS];
    const tryValue = async (value: string, at: number): Promise<void> => {
      const next = values[at + 1] ?? "";
      await store.set(key + at, value, TTL_MS);
      expectSame(await other.get(key + at), value, "the value read back");
      expectSame(await other.compareAndSwap(key + at, next, "", TTL_MS), false, `a swap from ${show(next)}`);
      expectSame(
        await other.compareAndSwap(key + at, value, next, TTL_MS),
        true,
        `a swap from ${show(value)}`,
      );
      expectSame(await store.compareAndDelete(key + at, next), true, `a delete of ${show(next)}`);
    };
    await Promise.all(values.map(tryValue));
  },

  async "a large value is kept whole, and one past the limit is refused without loss"({ store, key }) {
    const limit = store.maxValueBytes ?? Infinity;
    const large = "é".repeat(Math.floor((limit > MAX_TRIED_BYTES ? 500_000 : limit) / 2));
    await store.set(key, large, TTL_MS);
    expectSame((await store.get(key)) === large, true, "the large value's equality with what was written");
    if (limit <= MAX_TRIED_BYTES) {
      const tooLarge = "é".repeat(limit);
      for (const write of [
        () => store.set(key, tooLarge),
        () => store.compareAndSwap(key, large, tooLarge),
      ]) {
        const code = await write().catch((error) => error?.code);
        expectSame(code, "ONCELY_LIMIT", "the error code for a value past maxValueBytes");
      }
    }
    expectSame(await store.compareAndDelete(key, large), true, "a delete of the large value");
  },
};
