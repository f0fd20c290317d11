import { now } from "../support/clock.ts";
import { emit } from "../support/events.ts";
import { guard } from "./guard.ts";
import { decodeMachineRecord, inProcess } from "./machine.ts";
import { encodeRecord } from "./record.ts";
import type { Store, Subscriber } from "./store.ts";

/** Holds text, or a machine's state that is printed only if someone reads it as text. */
interface Slot {
  text?: string;
  state?: unknown;
  expires: number;
}

const FIRST_SWEEP = 1024;

/**
 * A store in this process's memory, for one process and for tests. It has no timer: expired keys are
 * cleared whenever the number of keys has doubled, and by `sweep()`.
 *
 * @example
 * ```ts
 * import { createLock, memoryStore } from "oncely";
 *
 * await createLock(memoryStore(), "report").run(() => console.log("one at a time"));
 * ```
 */
export function memoryStore(): Store {
  const slots = new Map<string, Slot>();
  const channels = new Map<string, Set<Subscriber>>();
  let sweepAt = FIRST_SWEEP;
  let epoch: number | undefined;

  const clock = (): number => {
    epoch ??= Date.now() - now();
    return epoch + now();
  };
  const live = (key: string): Slot | undefined => {
    const slot = slots.get(key);
    if (!slot || slot.expires === Infinity || slot.expires > clock()) return slot;
    slots.delete(key);
    return undefined;
  };
  const read = (key: string): string | undefined => {
    const slot = live(key);
    return slot && (slot.text ?? encodeRecord({ state: slot.state, receipts: [] }));
  };
  const sweep = (): number => {
    const before = slots.size;
    for (const key of slots.keys()) live(key);
    sweepAt = Math.max(FIRST_SWEEP, slots.size * 2);
    return before - slots.size;
  };
  const put = (key: string, slot: Slot): true => {
    if (slots.set(key, slot).size > sweepAt) sweep();
    return true;
  };
  const write = (key: string, text: string, ttl = Infinity): true =>
    put(key, { text, expires: clock() + ttl });

  const store = guard({
    name: "memory",
    requestTimeout: Infinity,
    get: async (key) => read(key),
    set: async (key, value, ttl) => void write(key, value, ttl),
    delete: async (key) => !!live(key) && slots.delete(key),
    setNX: async (key, value, ttl) => !live(key) && write(key, value, ttl),
    compareAndSwap: async (key, expected, value, ttl) => read(key) === expected && write(key, value, ttl),
    compareAndDelete: async (key, expected) => read(key) === expected && slots.delete(key),
    async expire(key, ttl, expected) {
      const text = read(key);
      return text !== undefined && text === (expected ?? text) && write(key, text, ttl);
    },
    async now() {
      const time = clock();
      return { earliest: time, latest: time };
    },
    async *list(prefix) {
      yield* [...slots.keys()].filter((key) => key.startsWith(prefix) && live(key));
    },
    async publish(channel, message) {
      for (const subscriber of [...(channels.get(channel) ?? [])]) emit(() => subscriber.onMessage(message));
    },
    async subscribe(channel, subscriber) {
      const subscribers = channels.get(channel) ?? new Set();
      channels.set(channel, subscribers.add(subscriber));
      return () => {
        if (subscribers.delete(subscriber) && subscribers.size === 0) channels.delete(channel);
      };
    },
    sweep: async () => sweep(),
  });

  inProcess.set(store, (machine, key, input) => {
    const slot = live(key);
    const before =
      slot?.text === undefined ? (slot?.state as never) : decodeMachineRecord(machine, key, slot.text).state;
    const time = clock();
    const [state, result] = machine.step(before, { earliest: time, latest: time }, input);
    if (state === undefined) slots.delete(key);
    else if (state !== before) put(key, { state, expires: machine.keepUntil(state) });
    return result;
  });
  return store;
}
