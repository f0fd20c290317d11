/** Copies plain data several times faster than decoding it again. */

/**
 * Whether `copyOf` gives an equal value. A codec or a schema may make one for which it does not: with an instance
 * of a class, a getter, a hidden property, or an object that is frozen or appears twice.
 */
export function isCopyable(value: unknown, seen: Set<object> = new Set()): boolean {
  if (typeof value !== "object" || value === null) return typeof value !== "function";
  if (!Object.isExtensible(value) || seen.has(value)) return false;
  seen.add(value);
  const isCopyablePart = (part: unknown): boolean => isCopyable(part, seen);
  switch (Object.getPrototypeOf(value)) {
    case Object.prototype:
      return Reflect.ownKeys(value).every((key) => {
        const property = Object.getOwnPropertyDescriptor(value, key);
        return (
          typeof key === "string" &&
          property?.enumerable &&
          property.writable &&
          isCopyablePart(property.value)
        );
      });
    case Array.prototype:
      return (
        Object.keys(value).length === (value as unknown[]).length &&
        (value as unknown[]).every(isCopyablePart)
      );
    case Map.prototype:
    case Set.prototype:
      return Object.keys(value).length === 0 && [...(value as Iterable<unknown>)].every(isCopyablePart);
    case Date.prototype:
      return Object.keys(value).length === 0;
    default:
      return value instanceof Uint8Array;
  }
}

/** For a value that `isCopyable`. */
export function copyOf(value: unknown): unknown {
  return typeof value === "object" && value !== null ? copyOfObject(value) : value;
}

function copyOfObject(value: object): object {
  if (Array.isArray(value)) return value.map(copyOf);
  if (Object.getPrototypeOf(value) === Object.prototype) {
    // A spread keeps the object's layout, which filling an empty one would build anew.
    const copy: Record<string, unknown> = { ...value };
    for (const key in copy) {
      const part = copy[key];
      if (typeof part === "object" && part !== null) copy[key] = copyOfObject(part);
    }
    return copy;
  }
  if (value instanceof Map) return new Map([...value].map(copyOf) as [unknown, unknown][]);
  if (value instanceof Set) return new Set([...value].map(copyOf));
  // A Buffer's own `slice` would share its bytes.
  return value instanceof Uint8Array ? Uint8Array.prototype.slice.call(value) : new Date(value as Date);
}
