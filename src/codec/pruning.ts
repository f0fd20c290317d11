/** Two guesses at the part of a value that a schema needs. Their caller checks them. */
import { kindOf } from "../core/kinds.ts";
import { ignore } from "../core/waiting.ts";

/** The input without the properties that the output lacks. */
export function prunedLike(input: unknown, output: unknown): unknown {
  if (Array.isArray(input) && Array.isArray(output) && input.length === output.length)
    return input.map((each, at) => prunedLike(each, output[at]));
  if (!isDictionary(input) || !isDictionary(output)) return input;
  const kept = Object.keys(input).filter((key) => Object.hasOwn(output, key));
  return Object.fromEntries(kept.map((key) => [key, prunedLike(input[key], output[key])]));
}

/** The input without the properties that `read` never looks at. This serves a schema that renames or regroups them. */
export async function prunedTo(
  input: unknown,
  read: (watched: unknown) => Promise<unknown>,
): Promise<unknown> {
  const keysRead = new Map<object, Set<PropertyKey>>();
  const watched = (part: unknown): unknown => {
    if (Array.isArray(part)) return part.map(watched);
    if (!isDictionary(part)) return part;
    const keys = keysRead.get(part) ?? new Set();
    keysRead.set(part, keys);
    const get = (_: object, key: string): unknown => {
      keys.add(key);
      return watched(part[key]);
    };
    return new Proxy({ ...part }, { get });
  };
  const kept = (part: unknown): unknown => {
    if (Array.isArray(part)) return part.map(kept);
    if (!isDictionary(part)) return part;
    const keys = Object.keys(part).filter((key) => keysRead.get(part)?.has(key));
    return Object.fromEntries(keys.map((key) => [key, kept(part[key])]));
  };
  await read(watched(input)).catch(ignore);
  return kept(input);
}

function isDictionary(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && kindOf(value) === "Object";
}
