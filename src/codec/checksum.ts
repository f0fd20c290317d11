const GOLDEN_RATIO = 0x9e3779b1;

/**
 * Tells damaged text from the text that was written, in 29 bits. It takes two UTF-16 code units a step, for
 * speed. Stored data depends on it never changing.
 */
export function checksum(text: string, from = 0): number {
  // Once any class extends `String`, as one in node-redis 5 does, V8 looks up each string method at every call.
  // That would make this loop nine times slower.
  const { charCodeAt } = String.prototype;
  let sum = text.length - from;
  let at = from;
  for (const last = text.length - 1; at < last; at += 2) {
    const rotated = (sum << 5) | (sum >>> 27);
    const pair = charCodeAt.call(text, at) ^ (charCodeAt.call(text, at + 1) << 16);
    sum = Math.imul(rotated ^ pair, GOLDEN_RATIO);
  }
  const odd = at < text.length ? text.charCodeAt(at) : 0;
  return Math.imul(sum ^ odd, GOLDEN_RATIO) >>> 3;
}
