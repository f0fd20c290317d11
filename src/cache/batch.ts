import { abortable } from "../core/abort.ts";
import { refuse, show, textOfKey } from "../core/checks.ts";
import { tagOf } from "../core/kinds.ts";
import { schedule } from "../core/timers.ts";
import type { Fetcher } from "./fetcher.ts";
import { ABSENT, type Found } from "./found.ts";
import { idOf } from "./ids.ts";
import type { CallSettings } from "./options.ts";
import type { LoadContext } from "./types.ts";

/** How long keys that are taken over from a failed load are gathered for one more call of the loader. */
const REGROUP_MS = 20;

type BatchLoader = (missing: string[], context: LoadContext) => unknown;

/** A key whose load is waiting for the batch's loader. */
interface MissingKey {
  context: LoadContext;
  resolve(value: unknown): void;
}

/**
 * Fetches each key as `fetch` would, all at once. The loader is called when every key has either won its lease or
 * called `onNotLoading`, so two batches that overlap never wait for each other's keys before they load.
 */
export class Batch {
  readonly #fetcher: Fetcher;
  readonly #keys: string[];
  readonly #loader: BatchLoader;
  /** The keys that have neither won their lease nor called `onNotLoading`. */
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
      return new Map(results.filter(([, found]) => found !== ABSENT));
    } catch (error) {
      // After one key has failed, nobody is waiting for the others either.
      everyKey?.abort(error);
      throw error;
    }
  }

  #fetchOne(key: string, call: CallSettings): Found | Promise<Found> {
    const id = idOf(key);
    const onNotLoading = (): void => this.#decided(key);
    const copy = this.#fetcher.tiers.fromLocal(id, call);
    if (copy) {
      onNotLoading();
      return copy;
    }
    const loader = (context: LoadContext): Promise<unknown> => this.#addMissing(key, context);
    const fetching = this.#fetcher.fetch(
      { id, call, loader, onNotLoading, mayBeAbsent: true },
      (found) => found,
    );
    fetching.catch(onNotLoading);
    return fetching;
  }

  #decided(key: string): void {
    const wasUndecided = this.#undecided.delete(key);
    if (wasUndecided && this.#undecided.size === 0) this.#load();
  }

  #addMissing(key: string, context: LoadContext): Promise<unknown> {
    return new Promise((resolve) => {
      const isTakenOver = !this.#undecided.has(key);
      if (isTakenOver && this.#missing.size === 0) schedule(REGROUP_MS, () => this.#load());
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
    for (const [key, { resolve }] of missing) {
      resolve(loading.then((values) => (values.has(key) ? values.get(key) : ABSENT)));
    }
  }

  /** Resolves to the loader's values, by the text of their keys. */
  async #callLoader(keys: string[], context: LoadContext): Promise<Map<string, unknown>> {
    const loader = this.#loader;
    const result = await this.#fetcher.callLoader(keys.map(idOf), () => loader(keys, context));
    const action = `fetch many from cache ${show(this.#fetcher.tiers.name)}`;
    if (!isMap(result)) refuse(typeof result, "the loader's result", action, "a Map");
    const values = new Map<string, unknown>();
    for (const [key, value] of result) {
      const text = textOfKey(key);
      if (text === undefined) {
        const kind = typeof key === "number" ? "a number that is no safe integer" : show(key);
        throw new TypeError(`Cannot ${action}: the loader keyed its Map by ${kind}. Key it by String(id)`);
      }
      values.set(text, value);
    }
    // A subclass may find a key in its own way, such as whatever its case.
    for (const key of keys) if (result.has(key)) values.set(key, result.get(key));
    return values;
  }
}

/** It may come from another realm. */
function isMap(value: unknown): value is Map<unknown, unknown> {
  return value instanceof Map || tagOf(value) === "Map";
}
