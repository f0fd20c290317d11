import { UnsupportedError } from "../support/errors.ts";
import { toBase64 } from "./binary.ts";
import { type PrintOptions, print } from "./print.ts";

const LONGEST_PLAIN = 512;

/**
 * The key of one call of a wrapped function: `~` and the name and the arguments as text, or `~#` and the
 * SHA-256 of a text that is long. Stored data depends on it never changing.
 */
export function callKey(name: string, args: unknown[], options: PrintOptions): string | Promise<string> {
  const text = JSON.stringify(name) + print(args, options);
  if (text.length <= LONGEST_PLAIN) return `~${text}`;
  if (!crypto.subtle) {
    throw new UnsupportedError(
      `Cannot ${options.action}: long arguments need crypto.subtle, which this runtime lacks. Under Jest, use the node environment`,
    );
  }
  return crypto.subtle
    .digest("SHA-256", new TextEncoder().encode(text))
    .then((hash) => `~#${toBase64(hash)}`);
}
