/** The root of a map and the pages of its order index, and how they are stored. */

/** A sort key, and in an inner page the name of the page that holds the keys from there on. */
export interface IndexItem {
  sortKey: string;
  child?: string;
}

export type Page = IndexItem[];

/** A cell's name within the map, and its new data as stored, or nothing to remove it. */
export interface CellWrite {
  name: string;
  data?: unknown;
}

export interface Root {
  order: string;
  size: number;
  /** The next number for a page or a position. */
  next: number;
  top: Page;
  /** What the last change has yet to write. */
  writes: CellWrite[];
}

export type StoredPage = [sortKey: string, child?: string][];

export interface StoredRoot extends Omit<Root, "top" | "writes"> {
  top: StoredPage;
  writes: [name: string, data?: unknown][];
}

export function parsePage(stored: StoredPage): Page {
  return stored.map(([sortKey, child]) => ({ sortKey, child }));
}

export function printPage(page: Page): StoredPage {
  return page.map(({ sortKey, child }) => (child ? [sortKey, child] : [sortKey]));
}

export function parseRoot({ order, size, next, top, writes }: StoredRoot): Root {
  return { order, size, next, top: parsePage(top), writes: writes.map(([name, data]) => ({ name, data })) };
}

export function printRoot({ order, size, next, top, writes }: Root): StoredRoot {
  return {
    order,
    size,
    next,
    top: printPage(top),
    writes: writes.map(({ name, data }) => (data ? [name, data] : [name])),
  };
}
