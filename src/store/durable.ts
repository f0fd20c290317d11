/**
 * Keeps the features whose records must last off a store that evicts, or has lost its records. There they would
 * repeat or lose work.
 */

import { abortable } from "../support/abort.ts";
import { UnsupportedError } from "../support/errors.ts";
import { lasting } from "../support/retry.ts";
import { asGuarded, useStore } from "./guard.ts";
import { patiently } from "./patience.ts";
import { failure, type Verb } from "./request.ts";
import { type PromptWrites, type Shortcuts, shortcutsOf } from "./shortcuts.ts";
import type { Store } from "./store.ts";
import { TRAITS, traitsOf } from "./traits.ts";
import { findTraits, knownTraits } from "./wrapped.ts";

/** As the last argument of a script, this has the adapter refuse a server that evicts. */
export const UNLESS_IT_EVICTS = "unless it evicts";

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

/** Settles as `request` does, unless the store has lost its records by then. A request is how it finds that out. */
async function unlessLost<T>(store: Store, verb: Verb, key: string, request: Promise<T>): Promise<T> {
  const result = await request;
  const loss = knownTraits(store)?.loss?.();
  if (loss) throw lasting(failure(store, verb, key, loss, undefined));
  return result;
}

function shortcutsFor(store: Store): Shortcuts {
  const shortcuts = shortcutsOf.get(store) ?? {};
  const { prompt } = shortcuts;
  if (!prompt) return shortcuts;
  const write: PromptWrites["write"] = (write) => unlessLost(store, "write", write.key, prompt.write(write));
  return { ...shortcuts, prompt: { ...prompt, write } };
}

/** The store, with the question of eviction put at its first use. It goes beside a read, and so costs no round trip. */
function viewOf(store: Store): Store {
  const ask = async (key: string): Promise<void> => (await findTraits(store)).refuseIfEvicting?.(key);
  async function askBeside<T>(key: string, reading: Promise<T>): Promise<T> {
    const [result] = await Promise.all([reading, ask(key)]);
    unproven.delete(view);
    return result;
  }
  const read = <T>(key: string, reading: Promise<T>): Promise<T> =>
    unlessLost(store, "read", key, unproven.has(view) ? askBeside(key, reading) : reading);
  const write = <T>(key: string, send: () => Promise<T>): Promise<T> =>
    unlessLost(store, "write", key, unproven.has(view) ? ask(key).then(send) : send());

  const view: Store = asGuarded({
    ...store,
    get: (key) => read(key, store.get(key)),
    now: (key) => read(key, store.now(key)),
    // Every other write needs a record that is there, and so follows a read.
    set: (key, value, ttl) => write(key, () => store.set(key, value, ttl)),
    setNX: (key, value, ttl) => write(key, () => store.setNX(key, value, ttl)),
  });
  if (mayEvict(store)) unproven.add(view);
  shortcutsOf.set(view, shortcutsFor(store));
  return view;
}

/** A store without traits may be a wrapper around any other. */
function mayEvict(store: Store): boolean {
  return !(TRAITS in store) || !!traitsOf(store).refuseIfEvicting;
}

/** `useStore`, for a feature whose records must last. A script asks its server by itself: see `ScriptCaller`. */
export function useDurableStore(given: Store, action: string): Store {
  const store = useStore(given, action);
  if (store.allowEviction) return store;
  if (store.evicts) throw evictionRefusal(store, action);
  if (!mayEvict(store) && !traitsOf(store).loss) return store;
  const view = views.get(store) ?? viewOf(store);
  views.set(store, view);
  return view;
}

/**
 * For a call on a store from `useDurableStore` that is about to take a lock, which any store would grant. It rejects
 * if the store evicts, and gives nothing once that is known not to be so.
 */
export function checkBeforeLocking(
  store: Store,
  key: string,
  signal?: AbortSignal,
): Promise<unknown> | undefined {
  if (!unproven.has(store)) return undefined;
  return abortable(
    patiently(store, () => store.now(key)),
    signal,
  );
}
