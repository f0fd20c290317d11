import { sleep } from "../core/alarm.ts";
import { monotonic } from "../core/clock.ts";
import { type Cases, eventually, expectSame, type Trial, TTL_MS } from "./trial.ts";

const SHORT_TTL_MS = 700;
const DAY_MS = 86_400_000;

/** Has `write` give the key a short ttl, then watches it go: not before its time, and not never. */
async function expectExpiry(
  { other, patience }: Trial,
  key: string,
  write: () => Promise<unknown>,
): Promise<void> {
  const started = monotonic();
  await write();
  await eventually(
    async () => (await other.get(key)) === undefined,
    SHORT_TTL_MS + patience,
    "the key to expire",
  );
  const lived = monotonic() - started;
  if (lived < SHORT_TTL_MS - 1)
    throw new Error(`Expected a ttl of ${SHORT_TTL_MS} ms to last, but the key went after ${lived} ms`);
}

export const expiryCases: Cases = {
  async "each write's ttl ends the key, and never early"(trial) {
    const { store, key } = trial;
    await Promise.all(["swap", "expire", "guarded"].map((name) => store.set(key + name, "old", TTL_MS)));
    await Promise.all([
      expectExpiry(trial, `${key}set`, () => store.set(`${key}set`, "value", SHORT_TTL_MS)),
      expectExpiry(trial, `${key}setNX`, () => store.setNX(`${key}setNX`, "value", SHORT_TTL_MS)),
      expectExpiry(trial, `${key}swap`, () =>
        store.compareAndSwap(`${key}swap`, "old", "value", SHORT_TTL_MS),
      ),
      expectExpiry(trial, `${key}expire`, () => store.expire(`${key}expire`, SHORT_TTL_MS)),
      expectExpiry(trial, `${key}guarded`, () => store.expire(`${key}guarded`, SHORT_TTL_MS, "old")),
    ]);
  },

  async "an expired key is missing for every operation"(trial) {
    const { store, key } = trial;
    const keys = [0, 1, 2, 3, 4].map((at) => key + at);
    await Promise.all(keys.map((each) => store.set(each, "old", 1)));
    await expectExpiry(trial, key, () => store.set(key, "old", SHORT_TTL_MS));
    expectSame(
      await store.compareAndSwap(`${key}0`, "old", "new", TTL_MS),
      false,
      "a swap of an expired key",
    );
    expectSame(await store.compareAndDelete(`${key}1`, "old"), false, "compareAndDelete of an expired key");
    expectSame(await store.expire(`${key}2`, TTL_MS), false, "expire of an expired key");
    expectSame(await store.delete(`${key}3`), false, "delete of an expired key");
    expectSame(await store.setNX(`${key}4`, "new", TTL_MS), true, "setNX of an expired key");
  },

  async "a write replaces the ttl, and a refused one leaves it"(trial) {
    const { store, key } = trial;
    const changes: Record<string, (key: string) => Promise<unknown>> = {
      "set without a ttl": (each) => store.set(each, "value"),
      "a swap without a ttl": (each) => store.compareAndSwap(each, "value", "value"),
      "expire with a longer ttl": (each) => store.expire(each, TTL_MS, "value"),
      "expire with Infinity": (each) => store.expire(each, Infinity),
    };
    // A slow machine may miss a short ttl's window, so the ttl doubles until every change lands in time.
    let ttl = SHORT_TTL_MS / 2;
    let results: unknown[];
    do {
      ttl *= 2;
      results = await Promise.all(
        Object.entries(changes).map(([name, change]) =>
          store.set(key + name, "value", ttl).then(() => change(key + name)),
        ),
      );
    } while (results.includes(false) && ttl < trial.patience);
    await store.set(`${key}refused`, "value", TTL_MS);
    expectSame(await store.expire(`${key}refused`, 1, "other"), false, "expire of another value");
    expectSame(await store.expire(`${key}missing`, TTL_MS), false, "expire of a missing key");

    await sleep(ttl - SHORT_TTL_MS);
    await expectExpiry(trial, key, () => store.set(key, "value", SHORT_TTL_MS));
    for (const name of [...Object.keys(changes), "refused"]) {
      expectSame(await store.compareAndDelete(key + name, "value"), true, `the key's presence after ${name}`);
    }
  },

  async "a ttl of 45 days or 50 years is honoured"(trial) {
    const { store, key } = trial;
    for (const days of [30, 45, 50 * 365]) await store.set(key + days, "value", days * DAY_MS);
    await expectExpiry(trial, key, () => store.set(key, "value", SHORT_TTL_MS));
    for (const days of [30, 45, 50 * 365]) {
      expectSame(
        await store.compareAndDelete(key + days, "value"),
        true,
        `the presence of a key with ${days} days`,
      );
    }
  },

  async "the clock's bounds agree between clients, and move with time"({ store, other, key }) {
    for (let round = 0; round < 6; round++) {
      const [first, second] = round % 2 ? [store, other] : [other, store];
      const asked = monotonic();
      const before = await first.now(key);
      const answered = monotonic();
      await sleep(60);
      const atLeast = monotonic() - answered;
      const after = await second.now(key);
      const atMost = monotonic() - asked;
      expectSame(before.earliest <= before.latest, true, "earliest <= latest");
      expectSame(
        before.earliest > 1e12 && before.latest < 9e12,
        true,
        "that the clock is in Unix milliseconds",
      );
      expectSame(
        after.latest - before.earliest >= atLeast - 2,
        true,
        "that the bounds allow the time that passed",
      );
      expectSame(
        after.earliest - before.latest <= atMost + 2,
        true,
        "that the bounds claim no more time than passed",
      );
    }
  },
};
