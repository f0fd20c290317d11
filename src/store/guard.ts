import { keyText, refuse, show } from "../support/checks.ts";
import { sharedByCopies } from "../support/copies.ts";
import { positiveDuration } from "../support/duration.ts";
import { LimitError, UnsupportedError } from "../support/errors.ts";
import { ignore, isThenable } from "../support/waiting.ts";
import { Refusal, request, type Verb } from "./request.ts";
import type { ClockBounds, Store } from "./store.ts";
import { TRAITS, type Traits, withTraits } from "./traits.ts";
import { noteRead, SEARCH, Search } from "./wrapped.ts";

const REQUIRED = [
  "get",
  "set",
  "delete",
  "setNX",
  "compareAndSwap",
  "compareAndDelete",
  "expire",
  "now",
] as const;

/** From each store that a feature was given to its guarded form. */
const guarded = /* @__PURE__ */ sharedByCopies("guarded stores", /* @__PURE__ */ new WeakMap<Store, Store>());

export function notForMigrating(action: string): UnsupportedError {
  return new UnsupportedError(
    `Cannot ${action}: only locks and throttles can use a migratingStore. Pass one of its two stores`,
  );
}

const MAKE_A_STORE =
  'Make one with memoryStore(), or from your client, as with redisStore(client) from "oncely/redis" or durableObjectStore(binding) from "oncely/cloudflare"';

function adviceOn(notAStore: unknown): string {
  if (isThenable(notAStore)) return `A store comes first, and this is a promise. Await it. ${MAKE_A_STORE}`;
  if (typeof notAStore === "function")
    return `A store comes first, not a function that makes one. ${MAKE_A_STORE}`;
  if (typeof notAStore === "object" && notAStore)
    return `A store comes first, and a client is not one. ${MAKE_A_STORE}`;
  return `A store comes first. ${MAKE_A_STORE}`;
}

function checkStore(store: Store, action: string): void {
  if (REQUIRED.some((method) => typeof store?.[method] !== "function")) {
    refuse(store, "store", action, "a Store", TypeError, adviceOn(store));
  }
}

/**
 * Checks the first two arguments of a factory, and gives the second as text. The store goes first, as without
 * one every other argument is in the wrong place.
 */
export function nameOn(store: Store, name: unknown, role: "key" | "name", action: string): string {
  checkStore(store, action);
  return keyText(name, role, action);
}

/** Checks a feature's `store` argument. Whoever wrote the store, the result has deadlines and typed errors. */
export function useStore(store: Store, action: string): Store {
  checkStore(store, action);
  if ("migration" in store) {
    throw notForMigrating(action);
  }
  const checked = guarded.get(store) ?? withChecks(store, Reflect.get(store, TRAITS));
  guarded.set(store, checked);
  return checked;
}

/** Marks a store whose operations are those of a guarded one, so that it is not guarded twice. */
export function asGuarded(store: Store): Store {
  guarded.set(store, store);
  return store;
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

async function readClock(backend: Store, key: string): Promise<ClockBounds> {
  const bounds = await backend.now(key);
  // Every deadline would count as passed by a clock that is not a number.
  const isSound =
    Number.isFinite(bounds?.earliest) && Number.isFinite(bounds.latest) && bounds.earliest <= bounds.latest;
  if (isSound) return bounds;
  throw new Refusal("has no clock: now() must give { earliest, latest }, two times in that order");
}

/** A store before its guard. */
export interface Backend extends Store {
  /** As `now`, or nothing if that would take a request. Every cache hit reads the clock, and this spares it a deadline. */
  peekNow?(key: string): ClockBounds | undefined;
}

/** Gives a bare backend what every store has: checked arguments, a size limit, deadlines and typed errors. */
export function guard(backend: Backend, traits: Traits = {}): Store {
  return withChecks(backend, traits);
}

/** A store of the user's own has no traits. */
function withChecks(backend: Backend, traits: Traits | undefined): Store {
  const call = <T>(verb: Verb, key: string, send: () => Promise<T>): Promise<T> =>
    typeof key === "string" && key
      ? request(backend, verb, key, send)
      : (async () => refuse(key, "key", verb, "a non-empty string"))();

  const read = (key: string): Promise<string | undefined> => call("read", key, () => backend.get(key));

  /** Checks the value and the ttl, and passes the ttl on as whole milliseconds, or nothing for no end. */
  const write = async <T>(
    key: string,
    value: string,
    ttl: number | undefined,
    send: (ttl: number | undefined) => Promise<T>,
  ): Promise<T> => {
    checkText(value, "value", key);
    checkSize(backend, key, value);
    const ms = Math.ceil(positiveDuration(ttl ?? Infinity, "ttl", "write to a store"));
    return call("write", key, () => send(ms === Infinity ? undefined : ms));
  };

  const mark = traits ?? new Search(read);
  const { list, publish, subscribe, sweep, close, native } = backend;
  const store: Store = {
    name: backend.name,
    requestTimeout: backend.requestTimeout,
    maxValueBytes: backend.maxValueBytes,
    evicts: backend.evicts,
    allowEviction: backend.allowEviction,
    get(key) {
      if (mark instanceof Search) return mark.read(key);
      return noteRead(key, mark) ? Promise.resolve(undefined) : read(key);
    },
    set: (key, value, ttl) => write(key, value, ttl, (ms) => backend.set(key, value, ms)),
    delete: (key) => call("write", key, () => backend.delete(key)),
    setNX: (key, value, ttl) => write(key, value, ttl, (ms) => backend.setNX(key, value, ms)),
    async compareAndSwap(key, expected, value, ttl) {
      checkText(expected, "expected", key);
      return await write(key, value, ttl, (ms) => backend.compareAndSwap(key, expected, value, ms));
    },
    async compareAndDelete(key, expected) {
      checkText(expected, "expected", key);
      return await call("write", key, () => backend.compareAndDelete(key, expected));
    },
    async expire(key, ttl, expected) {
      if (expected !== undefined) checkText(expected, "expected", key);
      return await write(key, "", ttl, (ms) => backend.expire(key, ms ?? Infinity, expected));
    },
    now(key) {
      const known = backend.peekNow?.(key);
      return known ? Promise.resolve(known) : call("read the clock for", key, () => readClock(backend, key));
    },
    native:
      native &&
      ((script, key, siblings, args) =>
        call("write", key, () => native.call(backend, script, key, siblings, args))),
    publish:
      publish &&
      ((channel, message) => call("publish to", channel, () => publish.call(backend, channel, message))),
    subscribe:
      subscribe &&
      (async (channel, subscriber) => {
        let pending: Promise<() => void> | undefined;
        try {
          return await call("subscribe to", channel, () => {
            // Each subscription has its own, so that a subscriber that is added twice is removed once.
            pending = subscribe.call(backend, channel, {
              onMessage: (message) => subscriber.onMessage(message),
              onLost: () => subscriber.onLost(),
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
  return asGuarded(traits ? withTraits(store, traits) : Object.assign(store, { [SEARCH]: mark }));
}
