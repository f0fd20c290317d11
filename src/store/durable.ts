/**
 * Keeps the features whose records must last off a store that evicts, or has lost its records. There they would
 * repeat or lose work.
 */
import { UnsupportedError } from "../core/errors.ts";
import { AdapterError, translate } from "./adapter-error.ts";
import type { Store } from "./store.ts";
import type { Search } from "./wrapped.ts";

/** `setting` is what makes the server evict, where that can be changed. */
export function evictionRefusal(
  { name = "the store" }: Pick<Store, "name">,
  action: string,
  setting?: { is: string; remedy: string },
): UnsupportedError {
  const cause = `${name} can evict any key${setting ? ` (${setting.is})` : ""}, and this feature's records must last`;
  const remedy = setting?.remedy ?? "Use a store that keeps its keys";
  return new UnsupportedError(
    `Cannot ${action}: ${cause}. ${remedy}, or accept the loss with the store's option allowEviction: true`,
  );
}

/** Whether one store keeps its records. A script asks its server by itself: see `Script.isDurable`. */
export class Durability {
  /** Whether it is known to evict nothing, or may. */
  isSettled: boolean;
  readonly #store: Store;
  readonly #search: Search;

  constructor(store: Store, search: Search) {
    this.#store = store;
    this.#search = search;
    this.isSettled = !!store.allowEviction || (!!search.traits && !search.traits.refuseIfEvicting);
  }

  /**
   * Settles as `request` does, unless the store evicts, or has lost its records by then. The first question goes beside
   * the request, and so costs no round trip. That has to be a read, as every write follows one.
   */
  async check<T>(verb: "read" | "write", key: string, request: Promise<T>): Promise<T> {
    if (!this.isSettled) {
      await Promise.all([
        request,
        this.#search.find(this.#store).then((traits) => traits.refuseIfEvicting?.(key)),
      ]);
      this.isSettled = true;
    }
    const result = await request;
    const loss = !this.#store.allowEviction && this.#search.traits?.loss?.();
    if (loss) throw translate(new AdapterError(loss, { outcomeUnknown: true }), this.#store, verb, key);
    return result;
  }
}
