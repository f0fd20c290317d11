import type { Flight } from "../support/flight.ts";

/** Work that has vanished cannot remove its own entry, so whoever adds one clears the oldest of them. */
export function dropVanished<T>(entries: Map<string, T>, flightOf: (entry: T) => Flight<unknown>): void {
  for (const [key, entry] of entries) {
    if (!flightOf(entry).hasVanished) return;
    entries.delete(key);
  }
}
