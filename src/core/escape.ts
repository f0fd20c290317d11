/**
 * Replaces each UTF-16 code unit that `unsafe` matches with `mark` and four hex digits. `unsafe` must be
 * global and match `mark` itself. Then different texts stay different, and a prefix stays a prefix.
 */
export function escapeUnits(text: string, unsafe: RegExp, mark = "%"): string {
  if (text.search(unsafe) < 0) return text;
  return text.replace(unsafe, (unit) => mark + unit.charCodeAt(0).toString(16).padStart(4, "0"));
}

/** Undoes `escapeUnits`. */
export function unescapeUnits(text: string, mark = "%"): string {
  if (!text.includes(mark)) return text;
  return text.replace(new RegExp(`${mark}([0-9a-f]{4})`, "g"), (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

/**
 * A store key: a feature's namespace, the names that narrow it, and the user's key. Only the last part may
 * show a colon, so two different lists of the same length never give one key.
 */
export function storeKey(namespace: string, ...parts: string[]): string {
  const last = parts.length - 1;
  return parts.reduce(
    (key, part, at) => `${key}:${at < last ? escapeUnits(part, /[%:]/g) : part}`,
    namespace,
  );
}

/** FNV-1a over UTF-16 code units, to spread keys over `shards`. Stored data depends on it never changing. */
export function shardOf(text: string, shards: number): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return (hash >>> 8) % shards;
}
