/**
 * Finds out which of oncely's own stores lies under a user's wrapper.
 *
 * A spread or a Proxy passes a store's traits on. A wrapper that is written member by member passes on nothing but
 * its calls, and looks like a store of the user's own. Most hand a read on at once, which shows where it goes. Any
 * other is asked once for a random key. If that reaches one of oncely's stores, it sends no request.
 */
import { sharedByCopies } from "../support/copies.ts";
import { Flights } from "../support/flights.ts";
import { randomId } from "../support/ids.ts";
import type { Store } from "./store.ts";
import { type Traits, traitsOf } from "./traits.ts";

/** The guarded form of a store that has no traits keeps its `Search` here. */
export const SEARCH: unique symbol = /* @__PURE__ */ Symbol.for("oncely.search");

/** The random keys that are being read, and the traits that each has met. */
const probes = /* @__PURE__ */ sharedByCopies(
  "probes of wrappers",
  /* @__PURE__ */ new Map<string, Traits>(),
);
const probing = /* @__PURE__ */ new Flights<Search, Traits>();
/** The search whose store's `get` is on the stack. */
let watching: Search | undefined;

/** The search for what lies under one store. */
export class Search {
  /** Empty if there is nothing, and missing until that is known. */
  traits: Traits | undefined;
  readonly #get: Store["get"];

  constructor(get: Store["get"]) {
    this.#get = get;
  }

  /** Reads a key, and notes where the read goes. */
  read(key: string): Promise<string | undefined> {
    // Of wrappers within each other, the outermost is the one that is asked about.
    if (this.traits || watching) return this.#get(key);
    watching = this;
    try {
      return this.#get(key);
    } finally {
      watching = undefined;
    }
  }

  async find(): Promise<Traits> {
    return this.traits ?? probing.share(this, () => this.#probe());
  }

  async #probe(): Promise<Traits> {
    const id = randomId();
    probes.set(id, {});
    try {
      await this.#get(`probe:${id}`);
      this.traits = probes.get(id) ?? {};
      return this.traits;
    } finally {
      probes.delete(id);
    }
  }
}

/** One of oncely's stores calls this with each key that it reads. True means that it is a probe, and has its answer. */
export function noteRead(key: string, traits: Traits): boolean {
  if (watching) watching.traits = traits;
  if (probes.size === 0) return false;
  for (const id of probes.keys()) {
    // A wrapper may add to its keys.
    if (!String(key).includes(id)) continue;
    probes.set(id, traits);
    return true;
  }
  return false;
}

function searchOf(store: Store): Search | undefined {
  return Reflect.get(store, SEARCH);
}

/** The traits of a guarded store or of the one that it wraps, or nothing if it takes `findTraits` to tell. */
export function knownTraits(store: Store): Traits | undefined {
  const search = searchOf(store);
  return search ? search.traits : traitsOf(store);
}

export async function findTraits(store: Store): Promise<Traits> {
  return searchOf(store)?.find() ?? traitsOf(store);
}
