/** Enough to hide the round trips, and few enough to leave a shared connection to others. */
const REQUESTS_AT_ONCE = 64;

/** Makes a request for each item, a group at a time, and yields each group's results in order. */
export async function* inGroups<Item, Result>(
  items: readonly Item[],
  request: (item: Item) => Promise<Result>,
): AsyncGenerator<Result[]> {
  for (let at = 0; at < items.length; at += REQUESTS_AT_ONCE) {
    yield await Promise.all(items.slice(at, at + REQUESTS_AT_ONCE).map(request));
  }
}
