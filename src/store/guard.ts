/** Gives a bare backend, or a user's store, what every store has: checked arguments, deadlines and typed errors. */
import { refuse, show } from "../core/checks.ts";
import { positiveDuration } from "../core/duration.ts";
import { LimitError } from "../core/errors.ts";
import { ignore, isThenable } from "../core/waiting.ts";
import { AdapterError } from "./adapter-error.ts";
import type { Backend } from "./backend.ts";
import type { Requests } from "./request.ts";
import type { ClockBounds, Store } from "./store.ts";
import type { Search } from "./wrapped.ts";

function checkKey(key: unknown, verb: string): void {
  if (typeof key !== "string" || !key) refuse(key, "key", verb, "a non-empty string");
}

function checkText(text: unknown, name: string, key: string): void {
  if (typeof text !== "string") refuse(typeof text, `the type of ${name}`, `write ${show(key)}`, '"string"');
}

export function checkSize(
  { maxValueBytes = Infinity }: Pick<Store, "maxValueBytes">,
  key: string,
  value: string,
): void {
  const bytes = value.length * 3 > maxValueBytes ? new TextEncoder().encode(value).length : 0;
  if (bytes > maxValueBytes) {
    refuse(bytes, "the value", `write ${show(key)}`, `at most ${maxValueBytes} bytes`, LimitError);
  }
}

/** Every deadline would count as passed by a clock that is not a number. */
function checkClock(bounds: ClockBounds): ClockBounds {
  const isSound =
    Number.isFinite(bounds?.earliest) && Number.isFinite(bounds.latest) && bounds.earliest <= bounds.latest;
  if (isSound) return bounds;
  throw new AdapterError("has no clock: now() must give { earliest, latest }, two times in that order");
}

export function guard(backend: Backend, requests: Requests, search: Search): Store {
  /** Checks a write's arguments, and gives its ttl as whole milliseconds, or nothing for no end. */
  const checkWrite = (key: string, value: string, ttl: number | undefined): number | undefined => {
    checkKey(key, "write");
    checkText(value, "value", key);
    checkSize(backend, key, value);
    const ms = Math.ceil(positiveDuration(ttl ?? Infinity, "ttl", "write to a store"));
    return ms === Infinity ? undefined : ms;
  };
  const read = (key: string): Promise<string | undefined> => requests.send("read", key, backend.get, key);

  const { name, requestTimeout, maxValueBytes, evicts, allowEviction, owner } = backend;
  const { list, publish, subscribe, sweep, close, native } = backend;
  return {
    name,
    requestTimeout,
    maxValueBytes,
    evicts,
    allowEviction,
    owner,
    get(key) {
      try {
        checkKey(key, "read");
        return search.read(key, read);
      } catch (error) {
        return Promise.reject(error);
      }
    },
    set: async (key, value, ttl) =>
      await requests.send("write", key, backend.set, key, value, checkWrite(key, value, ttl)),
    setNX: async (key, value, ttl) =>
      await requests.send("write", key, backend.setNX, key, value, checkWrite(key, value, ttl)),
    async delete(key) {
      checkKey(key, "write");
      return await requests.send("write", key, backend.delete, key);
    },
    async compareAndSwap(key, expected, value, ttl) {
      checkText(expected, "expected", key);
      const ms = checkWrite(key, value, ttl);
      return await requests.send("write", key, backend.compareAndSwap, key, expected, value, ms);
    },
    async compareAndDelete(key, expected) {
      checkKey(key, "write");
      checkText(expected, "expected", key);
      return await requests.send("write", key, backend.compareAndDelete, key, expected);
    },
    async expire(key, ttl, expected) {
      if (expected !== undefined) checkText(expected, "expected", key);
      const ms = checkWrite(key, "", ttl) ?? Infinity;
      return await requests.send("write", key, backend.expire, key, ms, expected);
    },
    now(key) {
      let bounds: ClockBounds | Promise<ClockBounds>;
      try {
        bounds = backend.now(key);
        if (!isThenable(bounds)) return Promise.resolve(checkClock(bounds));
      } catch (error) {
        bounds = Promise.reject(error);
      }
      return requests.send("read the clock for", key, () => Promise.resolve(bounds).then(checkClock));
    },
    native:
      native &&
      ((script, key, siblings, args) => requests.send("write", key, native, script, key, siblings, args)),
    publish:
      publish &&
      (async (channel, message) => {
        checkKey(channel, "publish to");
        await requests.send("publish to", channel, publish, channel, message);
      }),
    subscribe:
      subscribe &&
      (async (channel, subscriber) => {
        checkKey(channel, "subscribe to");
        let pending: Promise<() => void> | undefined;
        try {
          return await requests.send("subscribe to", channel, () => {
            // Each subscription has its own, so that a subscriber that is added twice is removed once.
            pending = subscribe.call(backend, channel, {
              onMessage: (message) => subscriber.onMessage(message),
              onLost: () => subscriber.onLost(),
              isBackground: subscriber.isBackground,
            });
            return pending;
          });
        } catch (error) {
          // One that begins after its deadline would have nobody to end it.
          pending?.then((unsubscribe) => unsubscribe(), ignore);
          throw error;
        }
      }),
    // These take as many requests as there are keys, so the backend puts a deadline on each.
    list: list?.bind(backend),
    sweep: sweep?.bind(backend),
    close: close?.bind(backend),
  };
}
