import { refuse, show } from "../support/checks.ts";
import { schedule } from "../support/clock.ts";
import { lifetime } from "../support/duration.ts";
import { LimitError, OncelyError, StoreError, UnsupportedError } from "../support/errors.ts";
import { ignore } from "../support/waiting.ts";
import type { Store } from "./store.ts";

export const REQUEST_TIMEOUT = 5000;

/** The wrong kind of client, found only once its promise has resolved. It is the caller's fault, not the store's. */
export class WrongClientError extends TypeError {}

const REQUIRED = ["get", "set", "delete", "setNX", "compareAndSwap", "compareAndDelete", "expire", "now"];

/** From each store that a feature was given to its guarded form. */
const guarded = /* @__PURE__ */ new WeakMap<Store, Store>();

/** Checks a feature's `store` argument. Whoever wrote the store, the result has deadlines and typed errors. */
export function useStore(store: Store, action: string): Store {
  if (REQUIRED.some((method) => typeof store?.[method as "get"] !== "function")) {
    refuse(store, "store", action, "a Store, such as memoryStore() or redisStore(client)");
  }
  if ("migration" in store) {
    throw new UnsupportedError(
      `Cannot ${action}: only locks can use a migratingStore. Pass one of its two stores`,
    );
  }
  if (!guarded.has(store)) guarded.set(store, guard(store));
  return guarded.get(store) as Store;
}

/** Runs one request under the store's deadline, and turns a client's failure into a `StoreError`. */
export function request<T>(
  store: Pick<Store, "name" | "requestTimeout">,
  verb: string,
  key: string,
  isWrite: boolean,
  send: () => Promise<T>,
): Promise<T> {
  const timeout = store.requestTimeout ?? REQUEST_TIMEOUT;
  return new Promise((resolve, reject) => {
    const fail = (why: string, cause?: unknown): void => {
      const message = `Cannot ${verb} ${show(key)}: ${store.name ?? "the store"} ${why}`;
      reject(new StoreError(message, { cause, outcomeUnknown: isWrite }));
    };
    const cancel =
      timeout === Infinity
        ? ignore
        : schedule(timeout, () => fail(`did not answer within ${timeout} ms`), { keepAlive: true });
    const onError = (error: unknown): void => {
      cancel();
      if (error instanceof OncelyError || error instanceof WrongClientError) reject(error);
      // A client's message can quote a value, so only its code is repeated.
      else fail(`failed (${(error as { code?: string })?.code ?? "see the cause"})`, error);
    };
    try {
      send().then((result) => {
        cancel();
        resolve(result);
      }, onError);
    } catch (error) {
      onError(error);
    }
  });
}

/** The same failure, for an operation whose outcome is known, or not, where that of its request was otherwise. */
export function restate(error: StoreError, outcomeUnknown: boolean): StoreError {
  if (error.outcomeUnknown === outcomeUnknown) return error;
  return new StoreError(error.message.replace(/; [^;]*unknown$/, ""), { cause: error.cause, outcomeUnknown });
}

function checkText(text: unknown, name: string, key: string): void {
  if (typeof text !== "string") refuse(typeof text, `the type of ${name}`, `write ${show(key)}`, '"string"');
}

/** Gives a bare backend what every store has: checked arguments, a size limit, deadlines and typed errors. */
export function guard(backend: Store): Store {
  const { maxValueBytes = Infinity } = backend;
  const call = <T>(verb: string, key: string, send: () => Promise<T>): Promise<T> =>
    typeof key === "string" && key
      ? request(backend, verb, key, verb === "write", send)
      : (async () => refuse(key, "key", verb, "a non-empty string"))();

  /** Checks the value and the ttl, and passes the ttl on as whole milliseconds, or nothing for no end. */
  const write = async <T>(
    key: string,
    value: string,
    ttl: number | undefined,
    send: (ttl: number | undefined) => Promise<T>,
  ): Promise<T> => {
    checkText(value, "value", key);
    const bytes = value.length * 3 > maxValueBytes ? new TextEncoder().encode(value).length : 0;
    if (bytes > maxValueBytes) {
      refuse(bytes, "the value", `write ${show(key)}`, `at most ${maxValueBytes} bytes`, LimitError);
    }
    const ms = Math.ceil(lifetime(ttl ?? Infinity, "ttl", "write to a store"));
    return call("write", key, () => send(ms === Infinity ? undefined : ms));
  };

  const { list, publish, subscribe, sweep, close, native } = backend;
  const store: Store = {
    name: backend.name,
    requestTimeout: backend.requestTimeout,
    maxValueBytes: backend.maxValueBytes,
    evicts: backend.evicts,
    get: (key) => call("read", key, () => backend.get(key)),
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
    now: (key) =>
      call("read the clock for", key, async () => {
        const bounds = await backend.now(key);
        // Every deadline would count as passed by a clock that is not a number.
        if (
          Number.isFinite(bounds.earliest) &&
          Number.isFinite(bounds.latest) &&
          bounds.earliest <= bounds.latest
        )
          return bounds;
        throw new TypeError("now() must give { earliest, latest }, two times in that order");
      }),
    native: native && ((...args) => call("write", args[1], () => native.apply(backend, args))),
    publish: publish && ((...args) => call("publish to", args[0], () => publish.apply(backend, args))),
    subscribe:
      subscribe &&
      ((...args) => {
        let pending: Promise<() => void> | undefined;
        return call("subscribe to", args[0], () => (pending = subscribe.apply(backend, args))).catch(
          (error) => {
            pending?.then((unsubscribe) => unsubscribe(), ignore);
            throw error;
          },
        );
      }),
    // These take as many requests as there are keys, so the backend puts a deadline on each.
    list: list?.bind(backend),
    sweep: sweep?.bind(backend),
    close: close?.bind(backend),
  };
  guarded.set(store, store);
  return store;
}
