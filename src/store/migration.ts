import { anything, callable, oneOf, readOptions } from "../core/checks.ts";
import { notForMigrating, sessionOf } from "./session-of.ts";
import type { Store } from "./store.ts";

/**
 * The options of `migratingStore`: the old store, the new one, and how far the move has got.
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
  /** The old store, which locks and throttles are leaving. */
  from: Store;
  /** The new store. */
  to: Store;
  /**
   * Returns which store this process uses now, as from your configuration. It is asked at the start of each call, and
   * a lease stays in the phase in which it was asked for.
   */
  phase(): "from" | "both" | "to" | PromiseLike<"from" | "both" | "to">;
}

/**
 * Creates a store that migrates locks and throttles from one backend to another with no downtime. Other features
 * refuse it with `UnsupportedError`.
 *
 * Move `phase` from `"from"` through `"both"` to `"to"`. Advance only once every process has switched, and the leases
 * and waits begun before that have ended. With a throttle, stay in `"both"` for as long as a key takes to regain
 * its tokens. Processes one phase apart never both hold a lock, or exceed a rate limit together.
 *
 * @example
 * ```ts
 * import { createLock, memoryStore, migratingStore } from "oncely";
 *
 * let phase: "from" | "both" | "to" = "from"; // From your configuration.
 * const store = migratingStore({ from: memoryStore(), to: memoryStore(), phase: () => phase });
 *
 * phase = "both";
 * await createLock(store, "report").run(() => console.log("held on both stores"));
 * ```
 */
export function migratingStore(options: MigrationOptions): Store {
  const action = "create a migrating store";
  const given = readOptions(action, options, { from: anything, to: anything, phase: anything });
  const from = sessionOf(given.from as Store, action).store;
  const to = sessionOf(given.to as Store, action).store;
  const phase = callable(given.phase as MigrationOptions["phase"], "phase", action);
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
