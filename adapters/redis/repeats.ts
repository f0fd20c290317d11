/** Between this many and twice as many are remembered. */
const WINDOW = 25_000;

/** Gives a function that tells whether it has lately been given the same text. Its memory is bounded. */
export function repeatFinder(): (text: string) => boolean {
  let [older, newer] = [new Set<string>(), new Set<string>()];
  return (text) => {
    if (older.has(text) || newer.has(text)) return true;
    if (newer.add(text).size === WINDOW) [older, newer] = [newer, new Set()];
    return false;
  };
}
