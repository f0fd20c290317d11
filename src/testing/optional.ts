import { show } from "../core/checks.ts";
import { UnsupportedError } from "../core/errors.ts";
import type { Store } from "../store/store.ts";
import { type Cases, eventually, expectSame, ODD_TEXTS, TTL_MS } from "./trial.ts";

async function listed(store: Store, prefix: string): Promise<string> {
  const keys: string[] = [];
  for await (const key of store.list?.(prefix) ?? []) keys.push(key);
  return JSON.stringify(keys.sort());
}

/** A store may find out only when it tries, as Postgres does behind a pooler. It then says so by its error. */
async function canSubscribe(store: Store, channel: string): Promise<boolean> {
  try {
    const unsubscribe = await store.subscribe?.(channel, { onMessage() {}, onLost() {} });
    unsubscribe?.();
    return !!store.subscribe;
  } catch (error) {
    if (error instanceof UnsupportedError) return false;
    throw error;
  }
}

export const optionalCases: Cases = {
  async "list, if there, gives the live keys under a prefix and takes no pattern"({
    store,
    other,
    key,
    patience,
  }) {
    if (!store.list) return;
    const keys = ODD_TEXTS.map((text) => `${key}:${text}`);
    await Promise.all([...keys, `${key}:deleted`].map((each) => store.set(each, "value", TTL_MS)));
    await store.delete(`${key}:deleted`);
    await store.set(`${key}:expired`, "value", 1);
    // One client may see a key expire later than another does.
    await eventually(async () => !(await other.get(`${key}:expired`)), patience, "a key to expire");
    for (const start of [
      "",
      "a",
      "a:b:c:",
      "*",
      "?",
      "[",
      ">",
      "%",
      "_",
      "\\",
      "{",
      "\ud83d",
      "k".repeat(600),
    ]) {
      const prefix = `${key}:${start}`;
      const expected = JSON.stringify(keys.filter((each) => each.startsWith(prefix)).sort());
      expectSame(
        (await listed(other, prefix)) === expected,
        true,
        `the rightness of the keys under ${show(start)}`,
      );
    }
  },

  async "a subscriber, if there can be one, hears its own channel until it leaves"({
    store,
    other,
    key,
    patience,
  }) {
    if (!(await canSubscribe(store, key))) return;
    const heard: Record<string, string[]> = { left: [], stayed: [], wildcard: [] };
    const subscribe = (channel: string, name: string): Promise<() => void> | undefined =>
      store.subscribe?.(channel, { onMessage: (text) => heard[name]?.push(text), onLost() {} });
    const [leave, ...rest] = await Promise.all([
      subscribe(`${key}:a`, "left"),
      subscribe(`${key}:a`, "stayed"),
      subscribe(`${key}:*`, "wildcard"),
    ]);
    try {
      for (const text of ODD_TEXTS) await other.publish?.(`${key}:a`, text);
      await eventually(() => heard.left?.length === ODD_TEXTS.length, patience, "every message");
      expectSame(
        JSON.stringify(heard.left?.sort()) === JSON.stringify(ODD_TEXTS.toSorted()),
        true,
        "the rightness of the messages",
      );
      leave?.();
      await other.publish?.(`${key}:a`, "last");
      await eventually(() => heard.stayed?.at(-1) === "last", patience, "a message to the other subscriber");
      expectSame(heard.left?.length, ODD_TEXTS.length, "the count of messages after unsubscribing");
      expectSame(heard.wildcard?.length, 0, "the count of messages on another channel");
    } finally {
      for (const unsubscribe of [leave, ...rest]) unsubscribe?.();
    }
  },

  async "sweep, if there, keeps every live key"({ store, key }) {
    if (!store.sweep) return;
    await store.set(`${key}timed`, "value", TTL_MS);
    await store.set(`${key}again`, "old", 1);
    await store.delete(`${key}again`);
    await Promise.all([store.sweep(), store.set(`${key}again`, "value")]);
    for (const name of ["timed", "again"]) {
      expectSame(
        await store.compareAndDelete(key + name, "value"),
        true,
        "a live key's presence after a sweep",
      );
    }
  },
};
