/** An id is a key as the tiers know it. One `~` in front marks those that `wrap` makes, so a user's gets a second. */

export function idOf(key: string): string {
  return key[0] === "~" ? `~${key}` : key;
}

export function keyOf(id: string): string {
  return id.startsWith("~~") ? id.slice(1) : id;
}
