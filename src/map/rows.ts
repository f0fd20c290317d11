/**
 * A map's entries. Each has a record of its own, so a read is one request and a new value for a key is a
 * swap of that record. Only adding and removing a key go through the journal.
 */
import { fold, type Outcome } from "../store/lanes.ts";
import { LimitError } from "../support/errors.ts";
import { uniqueId } from "../support/ids.ts";
import { type Journal, OUTDATED } from "./journal.ts";
import { Draft, walk } from "./order-index.ts";

export interface Row {
  text: string;
  /** Goes before the key to make its sort key. Empty in a map that is ordered by key. */
  position: string;
  createdAt: number;
  updatedAt: number;
  version: string;
}

/** Adds a key with this text, or without one removes it. */
type Edit = [key: string, text?: string];

const POSITION_LENGTH = 10;
/** A change takes on no more edits once its writes are this long, as they have to fit in the root. */
const LONGEST_CHANGE = 80_000;
const MOST_READS_AT_ONCE = 64;

export class Rows {
  readonly #journal: Journal;
  readonly #isByKey: boolean;

  constructor(journal: Journal, isByKey: boolean) {
    this.#journal = journal;
    this.#isByKey = isByKey;
  }

  async read(key: string): Promise<Row | undefined> {
    return (await this.#journal.read<Row>(`entry:${key}`))?.data;
  }

  /** Stores what `decide` makes of the row, if anything, and asks it again if the row changes meanwhile. */
  change(key: string, decide: (row: Row | undefined) => Promise<string | undefined>): Promise<void> {
    const journal = this.#journal;
    return journal.retry(async () => {
      // A removal that a crashed writer left unfinished would otherwise undo this write, whenever it was found.
      await journal.snapshot();
      const row = await this.read(key);
      const text = await decide(row);
      if (text === undefined) return;
      const version = uniqueId();
      const isWritten = await (row
        ? journal.write<Row>(`entry:${key}`, (cell, { earliest }) => {
            const updatedAt = Math.max(row.updatedAt, Math.floor(earliest));
            return (
              cell?.data?.version === row.version && { ...cell, data: { ...row, text, updatedAt, version } }
            );
          })
        : this.edit([key, text]));
      if (!isWritten) throw OUTDATED;
    });
  }

  /** False if the key to add was there, or the key to remove was not. */
  edit(edit: Edit): Promise<boolean> {
    const journal = this.#journal;
    // The lane is named for the order too, as its callers must agree on how a batch is sent.
    return fold(journal.store, `${journal.prefix}${this.#isByKey}`, edit, async (edits) => {
      const outcomes: Outcome<boolean>[] = [];
      while (outcomes.length < edits.length) {
        const rest = edits.slice(outcomes.length, outcomes.length + 2 * MOST_READS_AT_ONCE);
        try {
          outcomes.push(...(await journal.retry(() => this.#commit(rest))));
        } catch (error) {
          outcomes.push(...edits.slice(outcomes.length).map(() => ({ error })));
        }
      }
      return outcomes;
    });
  }

  /** Yields the keys in order, a page at a time. */
  async *keys(): AsyncGenerator<string[]> {
    for await (const sortKeys of walk(this.#journal, false)) yield sortKeys.map((each) => this.#keyOf(each));
  }

  /** Reads one row at first and more at a time as it goes, so that a short walk is cheap and a long one fast. */
  async *entries(isReversed: boolean): AsyncGenerator<[string, Row]> {
    let stride = 1;
    for await (const sortKeys of walk(this.#journal, isReversed)) {
      while (sortKeys.length > 0) {
        const some = sortKeys.splice(0, stride);
        const rows = await Promise.all(some.map((each) => this.read(this.#keyOf(each))));
        for (const [at, row] of rows.entries()) {
          const sortKey = some[at] as string;
          // A key that was removed and added again has a later place.
          if (row && sortKey.startsWith(row.position)) yield [this.#keyOf(sortKey), row];
        }
        stride = Math.min(stride * 2, MOST_READS_AT_ONCE);
      }
    }
  }

  #keyOf(sortKey: string): string {
    return this.#isByKey ? sortKey : sortKey.slice(POSITION_LENGTH);
  }

  /** Makes one change of the first few edits, and resolves to their outcomes. */
  async #commit(edits: Edit[]): Promise<Outcome<boolean>[]> {
    const journal = this.#journal;
    const draft = new Draft(journal, await journal.snapshot());
    const [now, rows] = await Promise.all([
      journal.store.now(journal.prefix),
      Promise.allSettled(edits.map(([key]) => this.read(key))),
    ]);
    const time = Math.floor(now.earliest);
    const longest = Math.min(LONGEST_CHANGE, (journal.store.maxValueBytes ?? Infinity) / 12);
    const outcomes: Outcome<boolean>[] = [];
    const keys = new Set<string>();
    for (const [key, text] of edits) {
      const read = rows[outcomes.length] as PromiseSettledResult<Row | undefined>;
      if (keys.has(key) || (keys.size > 0 && draft.length + (text?.length ?? 0) > longest)) break;
      keys.add(key);
      if (read.status === "rejected") {
        outcomes.push({ error: read.reason });
        continue;
      }
      const isAdded = text !== undefined;
      const result = isAdded !== !!read.value;
      outcomes.push({ result });
      if (!result) continue;
      const position = read.value?.position ?? (this.#isByKey ? "" : draft.nextPosition());
      await draft.edit(position + key, isAdded);
      const row = { text, position, createdAt: time, updatedAt: time, version: uniqueId() };
      draft.write(`entry:${key}`, isAdded ? row : undefined);
    }
    return draft.commit().then(
      () => outcomes,
      (error) => {
        // A value that is too large is alone in its change, and must not fail the edits behind it.
        if (error instanceof LimitError) return outcomes.map(() => ({ error }));
        throw error;
      },
    );
  }
}
