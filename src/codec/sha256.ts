import { UnsupportedError } from "../core/errors.ts";
import { toBase64 } from "./binary.ts";

/** In base64. `need` opens the error where there is no Web Crypto, as in "call f: long arguments need". */
export function sha256(text: string, need: string): Promise<string> {
  if (!crypto.subtle) {
    throw new UnsupportedError(
      `Cannot ${need} crypto.subtle, which this runtime lacks. Under Jest, use the node environment`,
    );
  }
  return crypto.subtle.digest("SHA-256", new TextEncoder().encode(text)).then(toBase64);
}
