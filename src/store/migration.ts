import { anything, callable, oneOf, readOptions } from "../support/checks.ts";
import { notForMigrating, useStore } from "./guard.ts";
import type { Store } from "./store.ts";

/**
 * The two stores of a move, and how far this process has got.
 *
 * @example
 * ```ts
 * import { type MigrationOptions, memoryStore, migratingStore } from "oncely";
 *
 * const options: MigrationOptions = { from: memoryStore(), to: memoryStore(), phase: () => "from" };
 * migratingStore(options);
 * ```
 */
export interface MigrationOptions {
  from: Store;
  to: Store;
  /** Asked at the start of each call. A lease stays in the phase in which it was asked for. */
  phase(): "from" | "both" | "to" | PromiseLike<"from" | "both" | "to">;
}

/**
 * Moves a running fleet's locks and throttles from one store to another. Go from `"from"` through `"both"` to `"to"`, and
 * advance only once every process has switched and the leases and waits begun before that have ended.
 * Processes one phase apart never both hold a lock, or share more turns than one store would give. With a
 * throttle, stay in `"both"` for as long as a key takes to gain its `burst`. Other features refuse this store.
 *
 * @example
 * ```ts
 * import { createLock, memoryStore, migratingStore } from "oncely";
 *
 * const store = migratingStore({ from: memoryStore(), to: memoryStore(), phase: () => "both" });
 * await createLock(store, "report").run(() => console.log("held on both stores"));
 * ```
 */
export function migratingStore(options: MigrationOptions): Store {
  const action = "create a migrating store";
  readOptions(action, options, { from: anything, to: anything, phase: anything });
  const from = useStore(options?.from, action);
  const to = useStore(options.to, action);
  const phase = callable(options.phase, "phase", action);
  if (from === to) throw new TypeError(`Cannot ${action}: from and to are the same store`);

  const migration: MigrationOptions = {
    from,
    to,
    phase: async () => oneOf("from", "both", "to")(await phase(), "phase()", "use a migrating store"),
  };
  const refused = (): Promise<never> => Promise.reject(notForMigrating("use keys directly"));
  const store: Store & { migration: MigrationOptions } = {
    migration,
    get: refused,
    set: refused,
    delete: refused,
    setNX: refused,
    compareAndSwap: refused,
    compareAndDelete: refused,
    expire: refused,
    now: refused,
  };
  return store;
}

/** The move that `store` stands for, if it came from `migratingStore`. */
export function migrationOf(
  store: (Store & { migration?: MigrationOptions }) | undefined,
): MigrationOptions | undefined {
  return store?.migration;
}
