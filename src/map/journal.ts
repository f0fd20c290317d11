/**
 * Changes to several records of a map at once, on a store that can only swap one.
 *
 * The root holds the size, the top of the order index, and the writes of the last change. Swapping the root
 * commits a change; its writes are then made by whoever finds them there, the writer or any later reader,
 * before anything else is done. Each record carries the serial of the change that wrote it, so a write made
 * twice or late does nothing. A crash at any point leaves either no trace or a change that will be finished.
 */

import { checksum } from "../cache/entry.ts";
import { apply, decodeMachineRecord, type Machine } from "../store/machine.ts";
import { horizonOf } from "../store/receipts.ts";
import type { ClockBounds, Store } from "../store/store.ts";
import { show } from "../support/checks.ts";
import { stopwatch } from "../support/clock.ts";
import { StoreError } from "../support/errors.ts";
import { storeKey } from "../support/escape.ts";
import { sameTick } from "../support/same-tick.ts";
import { sleep } from "../support/waiting.ts";

/** The state of a record. A removed one has no `data`, and stays until `until` to shut out late writes. */
export interface Cell<Data> {
  serial: number;
  data?: Data;
  sum?: number;
  until?: number;
}

/** A sort key, and in an inner page the page that holds the keys from there on. */
export type Item = [sortKey: string, page?: string];

/** A record's name within the map, and its new data, or nothing to remove it. */
export type Write = [name: string, data?: unknown];

export interface Root {
  order: string;
  size: number;
  /** The next number for a page or a position. */
  next: number;
  top: Item[];
  writes: Write[];
}

export type Snapshot = Root & { serial: number };

/** Returns the next state, or false to refuse. */
type Step<Data> = (cell: Cell<Data> | undefined, now: ClockBounds) => Cell<Data> | false;

const sumOf = ({ serial, data }: Cell<unknown>): number => checksum(JSON.stringify([serial, data]));

const cells: Machine<Cell<unknown>, Step<never>, boolean> = {
  step(cell, now, step) {
    const next = step(cell as never, now);
    return next ? [{ ...next, sum: sumOf(next) }, true] : [cell, false];
  },
  keepUntil: (cell) => cell.until ?? Infinity,
  isState: (cell) => cell.sum === sumOf(cell),
};

/** Thrown by a read that finds the map has moved on from its snapshot. */
export const OUTDATED: unique symbol = /* @__PURE__ */ Symbol();

const ROOT = "root";

export class Journal {
  readonly store: Store;
  readonly prefix: string;
  readonly #order: string;
  readonly #timeout: number;
  readonly #share = sameTick<Snapshot>();

  constructor(store: Store, name: string, order: string, timeout: number) {
    this.store = store;
    this.prefix = storeKey("map", name, "");
    this.#order = order;
    this.#timeout = timeout;
  }

  async read<Data>(name: string): Promise<Cell<Data> | undefined> {
    const key = this.prefix + name;
    const text = await this.store.get(key);
    return text === undefined ? text : (decodeMachineRecord(cells, key, text).state as Cell<Data>);
  }

  /** Changes one record, exactly once. */
  write<Data>(name: string, step: Step<Data>): Promise<boolean> {
    return apply(this.store, cells, this.prefix + name, step as never);
  }

  /** Repeats `attempt`, with pauses, for as long as other writers outdate it. */
  async retry<T>(attempt: () => Promise<T>): Promise<T> {
    const elapsed = stopwatch();
    for (let tries = 0; ; tries++) {
      try {
        return await attempt();
      } catch (error) {
        if (error !== OUTDATED) throw error;
      }
      if (tries > 2 && elapsed() > this.#timeout) {
        throw new StoreError(
          `Cannot use ${show(this.prefix)}: other writers won every try for ${this.#timeout} ms`,
        );
      }
      await sleep(Math.random() * Math.min(2 ** tries, 50));
    }
  }

  /** The root, once all of its writes have been made. Call it inside `retry`. */
  snapshot(): Promise<Snapshot> {
    return this.#share(ROOT, async () => {
      const age = stopwatch();
      const { serial = 0, data = { order: this.#order, size: 0, next: 0, top: [], writes: [] } } =
        (await this.read<Root>(ROOT)) ?? {};
      if (data.order !== this.#order) {
        throw new TypeError(`Cannot use ${show(this.prefix)}: it was created with order ${show(data.order)}`);
      }
      if (data.writes.length > 0 && !(await this.#finish(serial, data.writes, age))) throw OUTDATED;
      return { ...data, serial };
    });
  }

  /** A page as it was at `snapshot`. */
  async page({ serial }: Snapshot, name: string): Promise<Item[]> {
    const page = await this.read<Item[]>(name);
    if (page?.data && page.serial <= serial) return page.data;
    if ((await this.read(ROOT))?.serial !== serial) throw OUTDATED;
    throw new StoreError(`Cannot read ${show(this.prefix + name)}: the store has lost this page of the map`);
  }

  /** Makes `root` the successor of the snapshot that it was made from. */
  async commit({ serial, ...root }: Snapshot): Promise<void> {
    const age = stopwatch();
    if (
      !(await this.write(
        ROOT,
        (cell) => (cell?.serial ?? 0) === serial && { serial: serial + 1, data: root },
      ))
    ) {
      throw OUTDATED;
    }
    try {
      if (!(await this.#finish(serial + 1, root.writes, age))) await this.retry(() => this.snapshot());
    } catch (cause) {
      throw new StoreError(`Cannot finish a change to ${show(this.prefix)}`, { cause, outcomeUnknown: true });
    }
  }

  /**
   * Makes a change's writes, and takes them off the root. It gives up once the root was seen a horizon ago:
   * by then a record that a later change removed may be gone, and would look as if it had yet to be written.
   */
  async #finish(serial: number, writes: Write[], age: () => number): Promise<boolean> {
    const horizon = horizonOf(this.store);
    let isInTime = true;
    const make = ([name, data]: Write): Promise<boolean> =>
      this.write(name, (cell, { latest }) => {
        if (cell && cell.serial >= serial) return false;
        isInTime &&= age() < horizon;
        return isInTime && (data ? { serial, data } : { serial, until: latest + horizon });
      });
    await Promise.all(writes.map(make));
    if (!isInTime) return false;
    await this.write<Root>(ROOT, (cell) => {
      const isPending = cell?.serial === serial && !!cell.data?.writes.length;
      return isPending && { serial, data: { ...(cell.data as Root), writes: [] } };
    });
    return true;
  }
}
