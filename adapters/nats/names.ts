/**
 * The names in a bucket, a page at a time. The clients would gather all pages into one.
 *
 * The server sorts the names, and gives up to 100,000 from an offset. Names come and go between two pages, so an offset
 * is only a hint: a page counts if it reaches back to the last name that was taken.
 */
import type { BucketInternals } from "./internals.ts";

/** Pages overlap by this share, so that a few names can go without costing a request. */
const OVERLAP = 0.01;

interface Page {
  /** Sorted, with delete markers included. */
  names: string[];
  total: number;
  limit: number;
}

interface StreamInfo extends Partial<Pick<Page, "total" | "limit">> {
  state: { subjects?: Record<string, number> };
}

type ReadPage = (offset: number) => Promise<Page>;

export async function readNames(kv: BucketInternals, filter: string, offset: number): Promise<Page> {
  const { streams } = kv.jsm;
  const subjects_filter = kv.subjectForKey(filter);
  const subject = `${streams.prefix}.STREAM.INFO.${kv.stream}`;
  const {
    state,
    total = 0,
    limit = 0,
  } = await streams._request<StreamInfo>(subject, { subjects_filter, offset });
  const start = subjects_filter.length - filter.length;
  const names = Object.keys(state.subjects ?? {}).map((each) => each.slice(start));
  return { names: names.sort(), total, limit };
}

/** Yields each name that sorts after `last` once, beginning its search at `offset`. */
export async function* pagesAfter(read: ReadPage, last = "", offset = 0): AsyncGenerator<string[]> {
  for (;;) {
    const { names, total, limit } = await read(offset);
    const [first] = names;
    if (offset > 0 && (first === undefined || first > last)) {
      offset = Math.max(0, Math.min(offset, total) - Math.ceil(limit / 2));
      continue;
    }
    const unseen = names.filter((name) => name > last);
    last = unseen.at(-1) ?? last;
    yield unseen;
    if (offset + names.length >= total) return;
    offset += Math.floor(names.length * (1 - OVERLAP));
  }
}

/** Yields each name once, from a random one on. A sweep that is cut short must not go over the same live keys each time. */
export async function* pagesFromAnywhere(read: ReadPage): AsyncGenerator<string[]> {
  const { names, total } = await read(0);
  const at = Math.floor(Math.random() * total);
  if (names.length >= total) return yield names.splice(at).concat(names);
  const [pivot = ""] = (await read(at)).names;
  yield* pagesAfter(read, pivot, at);
  for await (const page of pagesAfter(read)) {
    const upToPivot = page.filter((name) => name <= pivot);
    yield upToPivot;
    if (upToPivot.length < page.length) return;
  }
}
