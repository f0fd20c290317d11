const MARK = "\u0001";
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters that need packing
const FRAGILE = /^[\u0001\ufeff]|\0/;

/**
 * Makes any string safe to travel as UTF-8. A lone surrogate would turn into U+FFFD, a leading byte order
 * mark is dropped by decoders, and a NUL ends the text in some drivers. Other text is left as it is.
 */
export function pack(text: string): string {
  // A pattern would not do for lone surrogates: in Bun 1.2 and 1.3, `\p{Surrogate}` misses some.
  return FRAGILE.test(text) || !text.isWellFormed() ? MARK + JSON.stringify(text) : text;
}

/** Undoes `pack`. Text that `pack` cannot have written is left as it is, for its reader to refuse. */
export function unpack(text: string): string {
  if (!text.startsWith(`${MARK}"`)) return text;
  try {
    return JSON.parse(text.slice(1)) as string;
  } catch {
    return text;
  }
}

export const encoder: TextEncoder = /* @__PURE__ */ new TextEncoder();
export const decoder: TextDecoder = /* @__PURE__ */ new TextDecoder();

const HEX_DIGITS = "0123456789abcdef";

/** It takes megabytes too, so it makes no string for each byte. */
export function toHex(bytes: Uint8Array): string {
  const digits = new Uint8Array(bytes.length * 2);
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] ?? 0;
    digits[at * 2] = HEX_DIGITS.charCodeAt(byte >> 4);
    digits[at * 2 + 1] = HEX_DIGITS.charCodeAt(byte & 15);
  }
  return decoder.decode(digits);
}

export async function digest(algorithm: "SHA-1" | "SHA-256", text: string): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.digest(algorithm, encoder.encode(text))));
}
