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

export async function digest(algorithm: "SHA-1" | "SHA-256", text: string): Promise<string> {
  const bytes = new Uint8Array(await crypto.subtle.digest(algorithm, encoder.encode(text)));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
