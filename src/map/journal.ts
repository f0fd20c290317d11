/**
 * Changes to several cells of a map at once, on a store that can only swap one.
 *
 * The root holds the size, the top of the order index, and the writes of the last change. Swapping the root
 * commits a change. Its writes are then made by whoever finds them there, before they do anything else:
 *
 * 1. A swaps in root 7, which lists "add row x", and pauses before it writes that row.
 * 2. B reads root 7, writes x under serial 7, and takes the list off the root.
 * 3. B removes x in change 8. That leaves an empty cell with serial 8, for a horizon.
 * 4. A wakes, and finds a serial of 7 or more in x. It writes nothing, and x stays removed.
 *
 * Had A slept for over a horizon, the empty cell could be gone, so by then A reads the root again instead.
 * A crash at any point leaves either no trace, or a change that the next reader of the root will finish.
 */

import { Batcher } from "../core/batcher.ts";
import { show } from "../core/checks.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { StoreError } from "../core/errors.ts";
import { storeKey } from "../core/escape.ts";
import { type Backoff, Conflict, retry } from "../core/retry.ts";
import { whileDurable } from "../store/durable.ts";
import type { Session } from "../store/session.ts";
import type { ClockBounds } from "../store/store.ts";
import { type Cell, type CellUpdate, readCell, updateCell } from "./cells.ts";
import {
  type CellWrite,
  type Page,
  parsePage,
  parseRoot,
  printRoot,
  type Root,
  type StoredPage,
  type StoredRoot,
} from "./root.ts";

/** The root after change number `serial`. */
export interface Snapshot {
  serial: number;
  root: Root;
}

export interface JournalSettings {
  order: "insertion" | "key";
  /** For how long to try again while other writers win. */
  timeout: number;
}

const ROOT = "root";
/** A change takes a dozen requests. On a metered store, a writer that loses backs off for a few changes. */
const CONFLICT_BACKOFF: Record<"free" | "metered", Backoff> = {
  free: { first: 1, longest: 50 },
  metered: { first: 1000, longest: 4000 },
};
/** Until a change that was committed is finished, nobody can use the map. */
const EVEN_IF_FULL = { frees: true };
/** Each level of pages takes several times the keys of the last, so only pages that form a circle go so deep. */
const MAX_PAGE_DEPTH = 64;

export class Journal {
  readonly session: Session;
  readonly prefix: string;
  readonly settings: JournalSettings;
  readonly #name: string;
  readonly #reads = new Batcher();

  constructor(session: Session, name: string, settings: JournalSettings) {
    this.session = session;
    this.prefix = storeKey("map", name, "");
    this.settings = settings;
    this.#name = name;
  }

  read<Data>(name: string): Promise<Cell<Data> | undefined> {
    return readCell(this.session, this.prefix + name);
  }

  now(): Promise<ClockBounds> {
    const { session, prefix } = this;
    return session.withRetries(() => whileDurable(session, "read", prefix, session.store.now(prefix)));
  }

  update<Data>(
    name: string,
    update: CellUpdate<Data>,
    { frees = false }: { frees?: boolean } = {},
  ): Promise<boolean> {
    return updateCell(this.session, this.prefix + name, update, frees);
  }

  /** Repeats `attempt` while it throws `Conflict`, as `snapshot`, `page` and `commit` do if the map moves on. */
  retry<T>(attempt: () => Promise<T>): Promise<T> {
    const backoff = CONFLICT_BACKOFF[this.session.traits.isMetered ? "metered" : "free"];
    return retry({ conflicts: { key: this.prefix, timeout: this.settings.timeout, backoff } }, attempt);
  }

  /** The root, once all of its writes have been made. */
  snapshot(): Promise<Snapshot> {
    return this.#reads.share(ROOT, async () => {
      const { order } = this.settings;
      const age = stopwatch();
      const cell = await this.read<StoredRoot>(ROOT);
      if (!cell?.data) return { serial: 0, root: { order, size: 0, next: 0, top: [], writes: [] } };
      const snapshot = { serial: cell.serial, root: parseRoot(cell.data) };
      if (snapshot.root.order !== order) {
        throw new TypeError(
          `Cannot use map ${show(this.#name)}: it was created with order ${show(snapshot.root.order)}`,
        );
      }
      if (snapshot.root.writes.length > 0 && !(await this.#finish(snapshot, age))) throw new Conflict();
      return snapshot;
    });
  }

  /** A page as it was at `snapshot`. `depth` is the number of pages above it. */
  async page({ serial }: Snapshot, name: string, depth: number): Promise<Page> {
    if (depth > MAX_PAGE_DEPTH) {
      throw new StoreError(
        `Cannot read ${show(this.prefix + name)}: the store's pages of the map form a circle`,
      );
    }
    const cell = await this.read<StoredPage>(name);
    if (cell?.data && cell.serial <= serial) return parsePage(cell.data);
    if ((await this.read(ROOT))?.serial !== serial) throw new Conflict();
    throw new StoreError(`Cannot read ${show(this.prefix + name)}: the store has lost this page of the map`);
  }

  /** Makes `root` the successor of `base`, and makes its writes. */
  async commit(base: Snapshot, root: Root): Promise<void> {
    const age = stopwatch();
    const serial = base.serial + 1;
    const isCommitted = await this.update<StoredRoot>(
      ROOT,
      (cell) => ((cell?.serial ?? 0) === base.serial ? { serial, data: printRoot(root) } : undefined),
      { frees: root.size < base.root.size },
    );
    if (!isCommitted) throw new Conflict();
    try {
      if (!(await this.#finish({ serial, root }, age))) await this.retry(() => this.snapshot());
    } catch (cause) {
      throw new StoreError(`Cannot finish a change to ${show(this.prefix)}`, { cause, outcomeUnknown: true });
    }
  }

  /** Makes a change's writes, and takes them off the root. False if it gave up, as `age` had reached the horizon. */
  async #finish({ serial, root }: Snapshot, age: Stopwatch): Promise<boolean> {
    const horizon = this.session.horizon;
    let isTooLate = false;
    const make = ({ name, data }: CellWrite): Promise<boolean> =>
      this.update(
        name,
        (cell, { latest }) => {
          if (cell && cell.serial >= serial) return undefined;
          if (age() >= horizon) isTooLate = true;
          if (isTooLate) return undefined;
          return data ? { serial, data } : { serial, until: latest + horizon };
        },
        EVEN_IF_FULL,
      );
    await Promise.all(root.writes.map(make));
    if (isTooLate) return false;
    await this.update<StoredRoot>(ROOT, (cell) => {
      if (cell?.serial !== serial || !cell.data?.writes.length) return undefined;
      return { serial, data: { ...cell.data, writes: [] } };
    });
    return true;
  }
}
