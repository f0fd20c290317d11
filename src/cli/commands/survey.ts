/** Goes over a store's keys in bounded memory. docs/formats.md has their forms. */
import { type Store, StoreError } from "../../../mod.ts";
import { Exit, type ExitCode } from "../exit.ts";
import { note } from "../output/print.ts";
import { inParts } from "../parts.ts";

const CONCURRENT_READS = 256;

export class Survey {
  exitCode: ExitCode = Exit.done;
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Yields what `look` finds for each key, which it is given without `start`. */
  async *over<Item>(start: string, look: (key: string) => Promise<Item | undefined>): AsyncGenerator<Item> {
    const { list } = this.#store as Required<Store>;
    for await (const keys of inParts(list(start), CONCURRENT_READS)) {
      const found = await Promise.all(
        keys.map((key) => look(key.slice(start.length)).catch((error) => this.#skipIfUnreadable(error))),
      );
      for (const item of found) if (item) yield item;
    }
  }

  /** One bad record must not hide the others. */
  async #skipIfUnreadable(error: unknown): Promise<undefined> {
    if (!(error instanceof StoreError && /: its record (is corrupt|has format)/.test(error.message)))
      throw error;
    this.exitCode = Exit.failed;
    await note(error.message);
  }
}
