/** The console, for an error that has no caller to throw to and no listener to hear of it. */
import { monotonic } from "./clock.ts";

/** The errors that are alike, since one of them was last printed. */
interface Repeats {
  printedAt: number;
  leftOut: number;
}

const REPEAT_INTERVAL_MS = 60_000;
/** A message may have an id in it, so only this many different ones about a subject are printed in each interval. */
const MAX_MESSAGES = 5;
const MAX_SUBJECTS = 1000;
const MAX_PATTERN_LENGTH = 500;

/** By source, by subject, and then by message. */
const history = /* @__PURE__ */ new WeakMap<object, Map<string, Map<string, Repeats>>>();

function messageOf(error: unknown): string {
  const message = (error as Error | undefined)?.message ?? error;
  return typeof message === "string" ? message : "";
}

/** A client's or a parser's message may go on to quote a value, so this stops where one could begin. */
function unquotedMessageOf(error: unknown): string {
  return /^[^\n"'`[{]{0,200}/.exec(messageOf(error))?.[0].trim() ?? "";
}

/** A console prints an error's cause in full, and that of ours holds a client's command or a schema's issues. */
function printable(error: unknown): unknown {
  const { cause, stack = messageOf(error) } = Object(error) as Error;
  if (cause === undefined) return error;
  const detail = unquotedMessageOf(cause);
  return detail ? `${stack}\n  Caused by: ${detail}` : stack;
}

function repeatsOf(source: object, subject: string, error: unknown): Repeats {
  const subjects = history.get(source) ?? new Map<string, Map<string, Repeats>>();
  history.set(source, subjects);
  if (subjects.size >= MAX_SUBJECTS) subjects.clear();
  const messages = subjects.get(subject) ?? new Map<string, Repeats>();
  subjects.set(subject, messages);

  // Messages that differ only in a key or a number are alike.
  const pattern = messageOf(error)
    .slice(0, MAX_PATTERN_LENGTH)
    .replace(/"(?:[^"\\]|\\.)*"|\d+/g, "");
  const known = messages.get(pattern);
  if (known) return known;
  for (const [old, { printedAt }] of messages)
    if (monotonic() - printedAt >= REPEAT_INTERVAL_MS) messages.delete(old);
  const [oldest] = messages.values();
  if (oldest && messages.size >= MAX_MESSAGES) return oldest;
  const repeats = { printedAt: -Infinity, leftOut: 0 };
  messages.set(pattern, repeats);
  return repeats;
}

/**
 * Prints an error with `console.error`, and its repeats once a minute. `subject` says what has failed, and must name no
 * key, or the history would grow without bound. Each `source`, such as a store or a listener, has its own count of
 * repeats.
 */
export function logError(source: object, subject: string, error: unknown): void {
  const repeats = repeatsOf(source, subject, error);
  const { printedAt, leftOut } = repeats;
  if (monotonic() - printedAt < REPEAT_INTERVAL_MS) {
    repeats.leftOut++;
    return;
  }
  repeats.printedAt = monotonic();
  repeats.leftOut = 0;
  // The first argument is a format, so no user's text goes there.
  console.error(
    "oncely:",
    `${subject}${leftOut > 0 ? ` (and ${leftOut} times before)` : ""}:`,
    printable(error),
  );
}
