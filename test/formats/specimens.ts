// The keys and values in the recordings. Those of format 1 are committed, so these can never change.

/** One of each kind that the default codec takes. */
export const EVERY_KIND = {
  json: [null, true, 1.5, "é\ud800\0", { nested: [] }],
  tagLike: ["~Date", 0],
  nothing: undefined,
  numbers: [Number.NaN, Infinity, -Infinity, -0, 2n ** 70n],
  date: new Date(1_700_000_000_000),
  pattern: /a.b/giu,
  url: new URL("https://example.com/?q=1"),
  map: new Map([[{ id: 1 }, new Set(["a", 2])]]),
  bare: Object.assign(Object.create(null), { a: 1 }),
  bytes: [Buffer.from("tea"), new Uint8Array([0, 255]).buffer, new DataView(new Uint8Array([1, 2]).buffer)],
  typed: [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array]
    .map((Kind): unknown => new Kind([1, 100]))
    .concat(
      new Float32Array([0.5]),
      new Float64Array([0.1]),
      new BigInt64Array([-1n]),
      new BigUint64Array([1n]),
    ),
};

/** Has something that each adapter must escape. */
export const ODD = '~a:b.c d*{"%#|=é\ud800}';
/** Long enough for Memcached and NATS to hash it. */
export const LONG = "long".repeat(130);
/** Enough to split a map's index into pages. */
export const PAGED_KEYS = [..."8372645190"].map((digit) => digit + LONG);

export class User {
  cacheKey(): unknown {
    return [7, new Date(0)];
  }
}
