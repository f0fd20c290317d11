import { UnsupportedError } from "./errors.ts";

/** The part of `AsyncLocalStorage` that oncely uses. */
export interface AsyncContext<T> {
  getStore(): T | undefined;
  run<R>(value: T, work: () => R): R;
}

interface Provider {
  AsyncLocalStorage?: new <T>() => AsyncContext<T>;
}

interface Host extends Provider {
  /** It returns a built-in module at once. An `import` would not do: a bundler for the edge fails on it. */
  process?: { getBuiltinModule?(name: string): Provider | undefined };
}

/**
 * Makes a value that follows an async call chain. Call it only for a feature that needs one: on Node 20,
 * a context that has been entered slows every promise in the process.
 */
export function createAsyncContext<T>(action: string): AsyncContext<T> {
  const host = globalThis as Host;
  const Context =
    host.AsyncLocalStorage ?? host.process?.getBuiltinModule?.("node:async_hooks")?.AsyncLocalStorage;
  if (Context) return new Context<T>();
  throw new UnsupportedError(
    `Cannot ${action}: this runtime has no async context. Use Node 20.16 or later, turn on nodejs_compat in a Worker, or set globalThis.AsyncLocalStorage`,
  );
}
