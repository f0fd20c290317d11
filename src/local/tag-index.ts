import { SetMap } from "../core/set-map.ts";

/** Finds the keys that have a tag, without a look at the others. */
export class TagIndex {
  readonly #keysByTag = new SetMap<string, string>();
  readonly #tagsByKey = new Map<string, readonly string[]>();

  keysWith(tag: string): ReadonlySet<string> {
    return this.#keysByTag.get(tag);
  }

  /** Replaces a key's tags. The empty tag is left out, as it stands for everything. */
  set(key: string, tags: readonly string[]): void {
    this.delete(key);
    const named = tags.filter((tag) => tag !== "");
    if (named.length > 0) this.#tagsByKey.set(key, named);
    for (const tag of named) this.#keysByTag.add(tag, key);
  }

  delete(key: string): void {
    const tags = this.#tagsByKey.get(key);
    if (!tags) return;
    this.#tagsByKey.delete(key);
    for (const tag of tags) this.#keysByTag.delete(tag, key);
  }

  clear(): void {
    this.#keysByTag.clear();
    this.#tagsByKey.clear();
  }
}
