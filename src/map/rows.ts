/**
 * A map's rows. Each has a cell of its own, so a read is one request and a new value for a key is a swap of
 * that cell. Only adding and removing a key go through the journal.
 */

import type { Outcome } from "../core/batcher.ts";
import { LimitError } from "../core/errors.ts";
import { uniqueId } from "../core/ids.ts";
import { Conflict } from "../core/retry.ts";
import type { Journal } from "./journal.ts";
import { ChangeDraft, POSITION_LENGTH, walk } from "./order-index.ts";

export interface Row {
  text: string;
  /** Goes before the key to make its sort key. Empty in a map that is ordered by key. */
  position: string;
  createdAt: number;
  updatedAt: number;
  version: string;
}

type Edit = { action: "add"; key: string; text: string } | { action: "remove"; key: string };

/** A change takes on no more edits once its writes are this long, as they have to fit in the root. */
const MAX_CHANGE_LENGTH = 80_000;
/** On a small store, a change stays this many times below the largest value. Escapes make text much longer. */
const SAFETY_FACTOR = 12;
const MAX_EDITS_PER_CHANGE = 128;
const MAX_CONCURRENT_READS = 64;

const cellOf = (key: string): string => `entry:${key}`;

export class Rows {
  readonly #journal: Journal;
  readonly #isByKey: boolean;

  constructor(journal: Journal) {
    this.#journal = journal;
    this.#isByKey = journal.settings.order === "key";
  }

  async read(key: string): Promise<Row | undefined> {
    return (await this.#journal.read<Row>(cellOf(key)))?.data;
  }

  /**
   * Stores the `text` of what `propose` makes of the row, if it has one, and asks again if the row changes
   * meanwhile. Resolves to the last proposal.
   */
  change<Proposal extends { text?: string }>(
    key: string,
    propose: (row: Row | undefined) => Promise<Proposal>,
  ): Promise<Proposal> {
    return this.#journal.retry(async () => {
      // A removal that a crashed writer left unfinished would otherwise undo this write, whenever it was found.
      await this.#journal.snapshot();
      const row = await this.read(key);
      const proposal = await propose(row);
      const { text } = proposal;
      if (text === undefined) return proposal;
      const isWritten = await (row
        ? this.#replace(key, row, text)
        : this.#edit({ action: "add", key, text }));
      if (!isWritten) throw new Conflict();
      return proposal;
    });
  }

  /** False if the key was not there. */
  remove(key: string): Promise<boolean> {
    return this.#edit({ action: "remove", key });
  }

  /** Yields the keys in order, a page at a time. */
  async *keys(): AsyncGenerator<string[]> {
    for await (const sortKeys of walk(this.#journal, { reverse: false })) {
      yield sortKeys.map((sortKey) => this.#keyOf(sortKey));
    }
  }

  /** Reads one row at first and more at a time as it goes, so that a short walk is cheap and a long one fast. */
  async *entries(direction: { reverse: boolean }): AsyncGenerator<{ key: string; row: Row }> {
    const readAt = async (sortKey: string) => {
      const key = this.#keyOf(sortKey);
      return { sortKey, key, row: await this.read(key) };
    };
    let stride = 1;
    for await (const sortKeys of walk(this.#journal, direction)) {
      while (sortKeys.length > 0) {
        for (const { sortKey, key, row } of await Promise.all(sortKeys.splice(0, stride).map(readAt))) {
          // A key that was removed and added again has a later place.
          if (row && sortKey.startsWith(row.position)) yield { key, row };
        }
        stride = Math.min(stride * 2, MAX_CONCURRENT_READS);
      }
    }
  }

  #keyOf(sortKey: string): string {
    return this.#isByKey ? sortKey : sortKey.slice(POSITION_LENGTH);
  }

  /** False if the row is no longer the one that was read. */
  #replace(key: string, row: Row, text: string): Promise<boolean> {
    const version = uniqueId();
    return this.#journal.update<Row>(cellOf(key), (cell, { earliest }) => {
      if (cell?.data?.version !== row.version) return undefined;
      const updatedAt = Math.max(row.updatedAt, Math.floor(earliest));
      return { serial: cell.serial, data: { ...row, text, updatedAt, version } };
    });
  }

  /** False if the key to add was there, or the key to remove was not. */
  #edit(edit: Edit): Promise<boolean> {
    const journal = this.#journal;
    const { order, timeout } = journal.settings;
    // One caller sends a batch for all, so only handles with the same settings share a lane.
    return journal.session.lanes.add(`${journal.prefix}edits:${order}:${timeout}`, edit, async (edits) => {
      const outcomes: Outcome<boolean>[] = [];
      while (outcomes.length < edits.length) {
        const rest = edits.slice(outcomes.length);
        try {
          outcomes.push(
            ...(await journal.retry(() => this.#commitSome(rest.slice(0, MAX_EDITS_PER_CHANGE)))),
          );
        } catch (error) {
          outcomes.push(...rest.map(() => ({ error })));
        }
      }
      return outcomes;
    });
  }

  /** Makes one change of the first few edits, and resolves to their outcomes. */
  async #commitSome(edits: Edit[]): Promise<Outcome<boolean>[]> {
    const journal = this.#journal;
    const draft = new ChangeDraft(journal, await journal.snapshot());
    const readFor = (edit: Edit): Promise<{ edit: Edit; read: Outcome<Row | undefined> }> =>
      this.read(edit.key).then(
        (result) => ({ edit, read: { result } }),
        (error) => ({ edit, read: { error } }),
      );
    const [now, reads] = await Promise.all([journal.now(), Promise.all(edits.map(readFor))]);
    const maxLength = Math.min(
      MAX_CHANGE_LENGTH,
      (journal.session.store.maxValueBytes ?? Infinity) / SAFETY_FACTOR,
    );
    const outcomes: Outcome<boolean>[] = [];
    const keys = new Set<string>();
    for (const { edit, read } of reads) {
      const length = draft.length + (edit.action === "add" ? edit.text.length : 0);
      if (keys.has(edit.key) || (keys.size > 0 && length > maxLength)) break;
      keys.add(edit.key);
      if ("error" in read) outcomes.push(read);
      else outcomes.push({ result: await this.#draft(draft, edit, read.result, Math.floor(now.earliest)) });
    }
    try {
      await draft.commit();
      return outcomes;
    } catch (error) {
      // A value that is too large is alone in its change, and must not fail the edits behind it.
      if (error instanceof LimitError) return outcomes.map(() => ({ error }));
      throw error;
    }
  }

  /** Adds an edit to the draft, if `row` leaves it anything to do. */
  async #draft(draft: ChangeDraft, edit: Edit, row: Row | undefined, time: number): Promise<boolean> {
    const { key } = edit;
    if (edit.action === "remove") {
      if (!row) return false;
      await draft.edit("remove", row.position + key);
      draft.write(cellOf(key));
      return true;
    }
    if (row) return false;
    const position = this.#isByKey ? "" : draft.nextPosition();
    await draft.edit("add", position + key);
    const added: Row = { text: edit.text, position, createdAt: time, updatedAt: time, version: uniqueId() };
    draft.write(cellOf(key), added);
    return true;
  }
}
