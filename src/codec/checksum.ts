const GOLDEN_RATIO = 0x9e3779b1;

/**
 * Tells damaged text from the text that was written, in 29 bits. It takes two UTF-16 code units a step, for
 * speed. Stored data depends on it never changing.
 */
export function checksum(text: string, from = 0): number {
  let sum = text.length - from;
  let at = from;
  for (const last = text.length - 1; at < last; at += 2) {
    const rotated = (sum << 5) | (sum >>> 27);
    const pair = text.charCodeAt(at) ^ (text.charCodeAt(at + 1) << 16);
    sum = Math.imul(rotated ^ pair, GOLDEN_RATIO);
  }
  const odd = at < text.length ? text.charCodeAt(at) : 0;
  return Math.imul(sum ^ odd, GOLDEN_RATIO) >>> 3;
}
