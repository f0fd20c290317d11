import type { MapEntry } from "../../mod.ts";

export async function keysIn(entries: AsyncIterable<MapEntry>): Promise<string[]> {
  const keys: string[] = [];
  for await (const { key } of entries) keys.push(key);
  return keys;
}
