import { UnsupportedError } from "./errors.ts";

/** The part of `AsyncLocalStorage` that oncely uses. */
export interface AsyncContext<T> {
  getStore(): T | undefined;
  run<R>(value: T, work: () => R): R;
}

interface Provider {
  AsyncLocalStorage?: new <T>() => AsyncContext<T>;
}

/** Returns a built-in module at once. An `import` would not do: a bundler for the edge fails on it. */
export type BuiltinLoader = (name: string) => Provider | undefined;

interface Host extends Provider {
  process?: { getBuiltinModule?: BuiltinLoader };
  Deno?: { version?: { deno?: string }; internal?: symbol };
}

interface DenoInternals {
  core: { createLazyLoader(name: string): () => Provider };
}

let fallbackLoader: BuiltinLoader | undefined;

/** For an entry point whose runtime may lack `process.getBuiltinModule`, and has a way of its own. */
export function setFallbackLoader(loader: BuiltinLoader): void {
  fallbackLoader = loader;
}

function loadBuiltin({ process, Deno }: Host, name: string): Provider | undefined {
  if (process?.getBuiltinModule) return process.getBuiltinModule(name);
  // Deno 2.0 has no public way. Its internals are safe to rely on, as it will have no further release.
  if (Deno?.internal && Deno.version?.deno?.startsWith("2.0.")) {
    const { core }: DenoInternals = Reflect.get(Deno, Deno.internal);
    return core.createLazyLoader(name)();
  }
  return fallbackLoader?.(name);
}

/**
 * Makes a value that follows an async call chain. Call it only for a feature that needs one: on Node 20,
 * a context that has been entered slows every promise in the process.
 */
export function createAsyncContext<T>(action: string): AsyncContext<T> {
  const host = globalThis as Host;
  const Context = host.AsyncLocalStorage ?? loadBuiltin(host, "node:async_hooks")?.AsyncLocalStorage;
  if (Context) return new Context<T>();
  throw new UnsupportedError(
    `Cannot ${action}: this runtime has no async context. Use Node 20.16 or later, turn on nodejs_compat in a Worker, or set globalThis.AsyncLocalStorage`,
  );
}
