/**
 * Where a memo's entries are kept: in a trie, to find them, and on a ring, to list and evict them. An entry
 * with a weak key is in the trie alone, or it would outlive the key.
 */
import type { Flight } from "../support/flight.ts";
import { isObject, place, type Trie } from "./trie.ts";
import type { DisposeReason } from "./types.ts";
import { type Weak, weakly } from "./weak.ts";

export interface Entry {
  readonly keys: unknown[];
  readonly args: unknown[];
  /** What a call returns. It is `undefined` during a flight, which keeps such calls off the hit path. */
  value: unknown;
  /** `value`, or what it resolved to. */
  result: unknown;
  newer?: Entry;
  older?: Entry;
  /** When it expires, if it does. */
  expires?: number;
  /** Set only where one was given for this entry. */
  ttl?: number;
  flight?: Flight<unknown>;
  /** With `track`, the calls that it has answered. */
  hits?: number;
  /** With `track`, when it was stored. */
  time?: number;
  /** Why it was removed, for a flight that lands afterwards. */
  reason?: DisposeReason;
  weak?: Weak<Entry>;
}

type Linked = Entry & { newer: Entry; older: Entry };

/** The commonest entry, a lasting value for one argument, in a third of the memory. */
export class PlainEntry implements Entry {
  readonly key: unknown;
  readonly value: unknown;
  newer?: Entry;
  older?: Entry;

  constructor(key?: unknown, value?: unknown) {
    this.key = key;
    this.value = value;
  }

  get keys(): unknown[] {
    return [this.key];
  }

  get args(): unknown[] {
    return [this.key];
  }

  get result(): unknown {
    return this.value;
  }
}

export interface Table extends Trie {
  readonly max: number | undefined;
  /** An empty entry that closes the ring: its `newer` is the oldest entry, and its `older` the newest. */
  ring: Entry;
  /** How many entries are on the ring. */
  size: number;
  /** Short cuts to the entries for one small integer. */
  byIndex: (Entry | undefined)[];
  /** The entries off the ring that can expire. Absent until any entry has been off the ring. */
  mortal: Set<Weak<Entry>> | undefined;
}

export function empty(table: Table): void {
  table.roots = [];
  table.byIndex = [];
  table.ring = new PlainEntry();
  table.ring.newer = table.ring.older = table.ring;
  table.size = 0;
  table.mortal = undefined;
}

/** `find([key])` for the hit path. It may miss a function, and it spares small integers their Map lookup. */
export function findOne(table: Table, key: unknown): Entry | undefined {
  if (typeof key === "object" && key && table.weak) return table.roots[3]?.get(key) as Entry;
  if (typeof key === "number" && (key | 0) === key && key >= 0 && key <= table.size) {
    table.byIndex[key] ??= table.roots[2]?.get(key) as Entry;
    return table.byIndex[key];
  }
  return table.roots[2]?.get(key) as Entry;
}

function link({ ring }: Table, entry: Entry): void {
  entry.newer = ring;
  entry.older = ring.older;
  ring.older = (ring as Linked).older.newer = entry;
}

function unlink({ newer, older }: Linked): void {
  older.newer = newer;
  newer.older = older;
}

/** Makes an entry the last to be evicted. */
export function use(table: Table, entry: Entry): void {
  if (!table.max) return;
  unlink(entry as Linked);
  link(table, entry);
}

export function add(table: Table, entry: Entry): void {
  place(table, entry.keys, entry);
  if (table.weak && entry.keys.some(isObject)) {
    table.mortal ??= new Set();
    if (!entry.expires) return;
    entry.weak ??= weakly(entry);
    table.mortal.add(entry.weak);
  } else {
    link(table, entry);
    table.size++;
  }
}

export function remove(table: Table, entry: Entry): void {
  const { keys } = entry;
  place(table, keys);
  if (typeof keys[0] === "number") table.byIndex[keys[0]] &&= undefined;
  if (!entry.newer) return;
  unlink(entry as Linked);
  table.size--;
}

/** The entries on the ring, from the next to be evicted. */
export function entriesOf({ ring }: Table): Entry[] {
  const entries: Entry[] = [];
  for (let entry = ring.newer as Entry; entry !== ring; entry = entry.newer as Entry) entries.push(entry);
  return entries;
}
