/** Messages can hold users' names, of which there is no end. */
const MOST_WARNINGS = 100;

const given = /* @__PURE__ */ new Set<string>();

/** Writes to the console. It is for a likely mistake that no error or listener would show. */
export function warn(message: string): void {
  console.warn(`oncely: ${message}`);
}

export function warnOnce(message: string): void {
  if (given.has(message) || given.size >= MOST_WARNINGS) return;
  given.add(message);
  warn(message);
}
