/** Keeps the features whose records must last off a store that evicts, where they would repeat or lose work. */
import { UnsupportedError } from "../support/errors.ts";
import { asGuarded, useStore } from "./guard.ts";
import type { Store } from "./store.ts";
import { traitsOf } from "./traits.ts";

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

const views = /* @__PURE__ */ new WeakMap<Store, Store>();
/** The views whose server has yet to say that it keeps its keys. */
const unproven = /* @__PURE__ */ new WeakSet<Store>();

/** A write by compare-and-swap follows a read, so the question goes beside that and costs no round trip. */
function viewOf(store: Store, refuseIfEvicting: (key: string) => Promise<void>): Store {
  async function checked<T>(key: string, reading: Promise<T>): Promise<T> {
    const [result] = await Promise.all([reading, refuseIfEvicting(key)]);
    unproven.delete(view);
    return result;
  }
  const view: Store = asGuarded({
    ...store,
    get: (key) => (unproven.has(view) ? checked(key, store.get(key)) : store.get(key)),
    now: (key) => (unproven.has(view) ? checked(key, store.now(key)) : store.now(key)),
  });
  unproven.add(view);
  return view;
}

/** `useStore`, for a feature whose records must last. A script asks its server by itself: see `ScriptCaller`. */
export function useDurableStore(given: Store, action: string): Store {
  const store = useStore(given, action);
  if (store.allowEviction) return store;
  if (store.evicts) throw evictionRefusal(store, action);
  const { refuseIfEvicting } = traitsOf(store);
  if (!refuseIfEvicting) return store;
  const view = views.get(store) ?? viewOf(store, refuseIfEvicting);
  views.set(store, view);
  return view;
}

/** Whether the next read on a store from `useDurableStore` may yet be refused. */
export function mayEvict(store: Store): boolean {
  return unproven.has(store);
}
