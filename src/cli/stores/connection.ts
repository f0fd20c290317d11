/** What each kind of store is given, and gives. */
import type { Store } from "../../../mod.ts";

export interface Settings {
  /** For any adapter. */
  common: { prefix?: string; requestTimeout: number; allowEviction: true };
  table?: string;
  bucket?: string;
  writes: boolean;
}

export type Connection = { close(): unknown } & (
  | { store: Store }
  /** Why there is no store to ask, and what to check. */
  | { absence: string }
);

/** Whether a first read fails with these words, by which an adapter says that its table or bucket is missing. */
export async function lacks(store: Store, words: string): Promise<boolean> {
  try {
    await store.get("oncely");
    return false;
  } catch (error) {
    if ((error as Error).message.includes(words)) return true;
    throw error;
  }
}

export function ignore(): void {}
