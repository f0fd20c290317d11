/**
 * What a bundled adapter says about its store. It is kept under a symbol, so that it is no part of the `Store`
 * type, and yet passes to a wrapper that spreads the store, and to another copy of oncely.
 */

export interface Traits {
  /** Whether its host allows an invocation only a few dozen requests to it. */
  isMetered?: boolean;
  /** Whether its server runs in this process, and tells the time by `Date.now`. */
  sharesClock?: boolean;
  /** Whether all that it holds is lost when this process ends. */
  endsWithProcess?: boolean;
  /** Whether scripts keep its locks, counters and the like, in records of their own. */
  isScripted?: boolean;
  /**
   * For a server that may evict keys: rejects with `evictionRefusal` if it does. `key` routes the question. A store
   * with `allowEviction` has none.
   */
  refuseIfEvicting?(key: string): Promise<void>;
  /** For a store whose records can all go at once: why they have, if they have since it first used them. */
  loss?(): string | undefined;
  /** For a store whose requests take turns: see `Admission.hurry`. */
  hurry?(key: string, purpose: "keep" | "free" | "finish", step: Promise<unknown>): void;
  /** Where a Postgres store keeps its rows, once it has used them. The table's name is SQL. */
  postgres?: { table: string; prefix: string };
}

export const TRAITS: unique symbol = /* @__PURE__ */ Symbol.for("oncely.traits");

export function traitsOf(store: object): Traits {
  return Reflect.get(store, TRAITS) ?? {};
}

/** Gives `store` itself. */
export function withTraits<Given extends object>(store: Given, traits: Traits): Given {
  return Object.assign(store, { [TRAITS]: traits });
}
