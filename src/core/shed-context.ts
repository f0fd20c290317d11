/** The descriptions of the symbols under which Node keeps an async context on a promise or a timer. */
const CONTEXT_KEY = /kResourceStore|kAsyncContextFrame/;

/**
 * Makes a settled promise, or a timer that needs no context, let go of the `AsyncLocalStorage` context in
 * which it was made. Otherwise a cached promise keeps the whole of the request that first asked for it.
 *
 * Node has no public way to do this, and a copy of the promise would be made in some context too. Whoever
 * awaits the promise goes on in their own context, so nothing reads the one that is taken away.
 */
export function shedContext<T>(resource: T): T {
  for (const key of Object.getOwnPropertySymbols(resource)) {
    if (CONTEXT_KEY.test(String(key))) Reflect.set(resource as object, key, undefined);
  }
  return resource;
}
