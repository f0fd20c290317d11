import type { CallSettings } from "./options.ts";
import type { LoadContext } from "./types.ts";

/** What one caller wants of one key. */
export interface FetchRequest {
  id: string;
  call: CallSettings;
  /** The loader of `fetchMany` gives `ABSENT` for a key that has no value. */
  loader(context: LoadContext): unknown;
  /** Set by `fetchMany`, and called once it is clear that `loader` will not be called soon. */
  onNotLoading?(): void;
  /** Set by `fetchMany`, whose loader may leave a key out. */
  mayBeAbsent?: boolean;
}
