import { abortable } from "../support/abort.ts";
import { refuse } from "../support/checks.ts";
import { schedule } from "../support/clock.ts";
import { ABSENT, type Fetcher } from "./fetcher.ts";
import { idOf } from "./ids.ts";
import type { Found } from "./lookup.ts";
import type { CallSettings } from "./options.ts";
import type { LoadContext } from "./types.ts";

/** How long keys that are taken over from a failed load are gathered for one more call of the loader. */
const REGROUP = 20;

type BatchLoader = (missing: string[], context: LoadContext) => unknown;

/** A key whose load is waiting for the batch's loader. */
interface MissingKey {
  context: LoadContext;
  resolve(value: unknown): void;
}

/**
 * Fetches each key as `fetch` would, all at once. The loader is called when every key has either won its
 * lease or stood aside, so two batches that overlap never wait for each other's keys before they load.
 */
export class Batch {
  readonly #fetcher: Fetcher;
  readonly #keys: string[];
  readonly #loader: BatchLoader;
  /** The keys that have neither won their lease nor stood aside. */
  readonly #undecided: Set<string>;
  #missing = new Map<string, MissingKey>();

  constructor(fetcher: Fetcher, keys: string[], loader: BatchLoader) {
    this.#fetcher = fetcher;
    this.#keys = keys;
    this.#loader = loader;
    this.#undecided = new Set(keys);
  }

  /** Resolves to what was found, in the order of the keys. */
  async fetch(call: CallSettings): Promise<Map<string, Found>> {
    const everyKey = call.signal && new AbortController();
    const callOfKey = { ...call, signal: everyKey?.signal };
    const fetching = this.#keys.map(async (key) => [key, await this.#fetchOne(key, callOfKey)] as const);
    try {
      const results = await abortable(Promise.all(fetching), call.signal);
      return new Map(results.filter(([, found]) => found.value !== ABSENT));
    } catch (error) {
      // After one key has failed, nobody is waiting for the others either.
      everyKey?.abort(error);
      throw error;
    }
  }

  #fetchOne(key: string, call: CallSettings): Found | Promise<Found> {
    const id = idOf(key);
    const standAside = (): void => this.#decided(key);
    const copy = this.#fetcher.tiers.fromLocal(id, call);
    if (copy) {
      standAside();
      return copy;
    }
    const loader = (context: LoadContext): Promise<unknown> => this.#addMissing(key, context);
    const fetching = this.#fetcher.fetch({ id, call, loader, standAside, mayBeAbsent: true });
    fetching.catch(standAside);
    return fetching;
  }

  #decided(key: string): void {
    const wasUndecided = this.#undecided.delete(key);
    if (wasUndecided && this.#undecided.size === 0) this.#load();
  }

  #addMissing(key: string, context: LoadContext): Promise<unknown> {
    return new Promise((resolve) => {
      const isTakenOver = !this.#undecided.has(key);
      if (isTakenOver && this.#missing.size === 0) schedule(REGROUP, () => this.#load());
      this.#missing.set(key, { context, resolve });
      this.#decided(key);
    });
  }

  #load(): void {
    const missing = this.#missing;
    this.#missing = new Map();
    const [first] = missing.values();
    if (!first) return;
    const skip = (): void => {
      for (const { context } of missing.values()) context.skip();
    };
    const keys = this.#keys.filter((key) => missing.has(key));
    const loading = this.#callLoader(keys, { signal: first.context.signal, skip });
    for (const [key, { context, resolve }] of missing) {
      const pick = (values: Map<unknown, unknown>): unknown => {
        if (values.has(key)) return values.get(key);
        context.skip();
        return ABSENT;
      };
      resolve(loading.then(pick));
    }
  }

  async #callLoader(keys: string[], context: LoadContext): Promise<Map<unknown, unknown>> {
    const loader = this.#loader;
    const values = await this.#fetcher.callLoader(keys.map(idOf), () => loader(keys, context));
    return values instanceof Map
      ? values
      : refuse(typeof values, "the loader's result", "fetch many", "a Map");
  }
}
