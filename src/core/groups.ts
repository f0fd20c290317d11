/** Enough to hide the round trips, and few enough to leave a shared connection to others. */
const MAX_CONCURRENT_REQUESTS = 64;

/** Makes a request for each item, a group at a time, and yields each group's results in order. */
export async function* inGroups<Item, Result>(
  items: readonly Item[],
  request: (item: Item) => Promise<Result>,
): AsyncGenerator<Result[]> {
  for (let at = 0; at < items.length; at += MAX_CONCURRENT_REQUESTS) {
    yield await Promise.all(items.slice(at, at + MAX_CONCURRENT_REQUESTS).map(request));
  }
}
