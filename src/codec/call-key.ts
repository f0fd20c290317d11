import { sha256 } from "./sha256.ts";

const MAX_UNHASHED_LENGTH = 512;

/**
 * The key of one call of a wrapped function: `~` and the name and the printed arguments, or `~#` and the
 * SHA-256 of a text that is long. Stored data depends on it never changing.
 */
export function callKey(name: string, printedArgs: string, action: string): string | Promise<string> {
  const text = JSON.stringify(name) + printedArgs;
  if (text.length <= MAX_UNHASHED_LENGTH) return `~${text}`;
  return sha256(text, `${action}: long arguments need`).then((hash) => `~#${hash}`);
}
