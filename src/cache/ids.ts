/** An id is a key as the tiers know it. One `~` in front marks those that `wrap` makes, so a user's gets a second. */
import { withoutArguments } from "../core/checks.ts";

export function idOf(key: string): string {
  return key[0] === "~" ? `~${key}` : key;
}

export function keyOf(id: string): string {
  return id.startsWith("~~") ? id.slice(1) : id;
}

/** What errors and events call an entry. For a cached call that is its function, as the arguments may be secret. */
export function labelOf(id: string, call?: { functionName?: string }): string {
  if (id[0] !== "~") return id;
  return id[1] === "~" ? keyOf(id) : (call?.functionName ?? withoutArguments(id));
}
