/** A result that is used up as it is read would reach its second caller empty. */

function isIterator(value: Partial<Record<symbol, () => unknown>>): boolean {
  // A collection may have a `next` too, as jQuery's does, but it makes a new iterator each time.
  return "next" in value && (value[Symbol.iterator] ?? value[Symbol.asyncIterator])?.call(value) === value;
}

/** A stream of Node's that can be written to, and is no transform, is a connection, which people do mean to share. */
function isBody(value: object): boolean {
  if ("unpipe" in value) return "_transform" in value || !("write" in value);
  return "bodyUsed" in value || "getReader" in value;
}

export function isReusable(result: unknown): boolean {
  return (
    typeof result !== "object" || !result || !(isIterator(result as Record<symbol, never>) || isBody(result))
  );
}

export function checkReusable(result: unknown, action: string): void {
  if (isReusable(result)) return;
  throw new TypeError(
    `Cannot ${action}: an iterator, a stream or a Response can be read only once. Return its content, such as [...items] or response.json()`,
  );
}
