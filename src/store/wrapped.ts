/**
 * Finds out which of oncely's own stores lies under a user's wrapper.
 *
 * A spread or a Proxy passes a store's traits on. A wrapper that is written member by member passes on nothing but
 * its calls, and looks like a store of the user's own. Most hand a read on at once, which shows where it goes. Any
 * other is asked once for a random key. If that reaches one of oncely's stores, it sends no request.
 */
import { sharedByCopies } from "../core/copies.ts";
import { Flights } from "../core/flights.ts";
import { randomId } from "../core/ids.ts";
import type { Store, Traits } from "./store.ts";

/** The random keys that are being read, and the traits that each has met. The store may be another copy's. */
const probes = /* @__PURE__ */ sharedByCopies(
  "probes of wrappers",
  /* @__PURE__ */ new Map<string, Traits>(),
);
const probing = /* @__PURE__ */ new Flights<Search, Traits>();
/** The search whose store's `get` is on the stack. */
let watching: Search | undefined;

/** The search for the traits of one store. */
export class Search {
  /** Empty for a store of the user's own, and missing until that is known. */
  traits: Traits | undefined;
  readonly #isGiven: boolean;

  constructor(given: Traits | undefined) {
    this.traits = given;
    this.#isGiven = !!given;
  }

  /** Every read of the store goes through here, to tell a wrapper's search where it has got to, or to find that out. */
  read(key: string, get: Store["get"]): Promise<string | undefined> {
    if (this.#isGiven && this.traits)
      return answersProbe(key, this.traits) ? Promise.resolve(undefined) : get(key);
    // Of wrappers within each other, the outermost is the one that is asked about.
    if (this.traits || watching) return get(key);
    watching = this;
    try {
      return get(key);
    } finally {
      watching = undefined;
    }
  }

  async find(store: Store): Promise<Traits> {
    return this.traits ?? probing.share(this, () => this.#probe(store));
  }

  async #probe(store: Store): Promise<Traits> {
    const id = randomId();
    probes.set(id, {});
    try {
      await store.get(`probe:${id}`);
      this.traits = probes.get(id) ?? {};
      return this.traits;
    } finally {
      probes.delete(id);
    }
  }
}

function answersProbe(key: string, traits: Traits): boolean {
  if (watching) watching.traits = traits;
  if (probes.size === 0) return false;
  // A wrapper may add to its keys.
  const id = [...probes.keys()].find((each) => key.includes(each));
  if (id) probes.set(id, traits);
  return !!id;
}
