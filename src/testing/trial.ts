import { sleep } from "../core/alarm.ts";
import { show } from "../core/checks.ts";
import { monotonic } from "../core/clock.ts";
import type { Store } from "../store/store.ts";

export interface Trial {
  store: Store;
  /** A second client of the same data, where there can be one. */
  other: Store;
  /** A key that nothing else uses, nor any that starts with it. */
  key: string;
  patience: number;
  /** Whether both clients have the server's own clock, as in one process. */
  sharesClock: boolean;
}

export type Cases = Record<string, (trial: Trial) => Promise<void>>;

/** Long enough for any check, so that what the suite writes goes away by itself. */
export const TTL_MS = 600_000;

export function expectSame(actual: unknown, expected: unknown, what: string): void {
  if (actual !== expected) throw new Error(`Expected ${what} to be ${show(expected)}, got ${show(actual)}`);
}

export async function eventually(
  isSo: () => Promise<boolean> | boolean,
  ms: number,
  what: string,
): Promise<void> {
  const deadline = monotonic() + ms;
  while (!(await isSo())) {
    if (monotonic() > deadline) throw new Error(`Expected ${what} within ${ms} ms`);
    await sleep(25);
  }
}

/** Always the same text, from `span` characters that begin at `first`, and with no pattern that would compress. */
function noise(length: number, first: number, span: number): string {
  let state = 1;
  return Array.from({ length }, () => {
    state = (state * 48_271) % 2_147_483_647;
    return String.fromCharCode(first + (state % span));
  }).join("");
}

/** Texts that some server, protocol, pattern language or decoder treats specially. No two are the same. */
export const ODD_TEXTS: readonly string[] = [
  ...["a", "A", " a", "a ", "a b", "a\r\nb", "a\tb", "\0", "a\0b", "a\0c", "\u0001", '\u0001"a"', "\x7f"],
  ...[".", "..", "a.b", "a..b", ".a", "a.", ":", "::", "a:", "a:b", "a:b:c:d:e:f", "/", "a/b", "=", "|", "#"],
  ...["*", ">", "?", "[a]", "\\", "%", "_", "%0025", "%25", "=003d", "{", "}", "{}", "{a}", "a{b}c"],
  ...["'", '"', "'; DROP TABLE oncely; --", '") redis.call("FLUSHALL") --', "__proto__"],
  ...["1", "1.0", "1e3", "null", "true", "[]", '"a"', '{"a": 1}', "OK", "T0s="],
  ...["\u00e9", "e\u0301", "日本語", "😀", "\ud800", "\ud801", "\udc00", "\ufffd", "\ufeff", "\ufeffa"],
  ...["k".repeat(249), "k".repeat(251), `${"k".repeat(5000)}a`, `${"k".repeat(5000)}b`, "é".repeat(2000)],
  // An index or a message may take a long text only because it compresses.
  ...[`${noise(10_000, 0x21, 94)}a`, `${noise(10_000, 0x21, 94)}b`, noise(3000, 0x4e00, 20_000)],
];
