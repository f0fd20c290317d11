/** Text to values: the reverse of print.ts. */
import { BINARY_CLASS, fromBase64 } from "./binary.ts";

/** Throws for text that `print` did not write. */
export function parse(text: string): unknown {
  const json: unknown = JSON.parse(text);
  return text.includes('["~') ? revive(json) : json;
}

/** Replaces the tagged arrays in parsed JSON, in place. */
function revive(node: unknown): unknown {
  if (typeof node !== "object" || node === null) return node;
  if (!Array.isArray(node)) {
    const properties = node as Record<string, unknown>;
    // The parser made `__proto__` an own property, so assigning to it sets that property.
    for (const key of Object.keys(properties)) properties[key] = revive(properties[key]);
    return node;
  }
  const isTagged = typeof node[0] === "string" && node[0].startsWith("~");
  const tag: string = isTagged ? node.shift().slice(1) : "Array";
  for (let at = 0; at < node.length; at++) node[at] = revive(node[at]);
  const [first, second] = node;
  switch (tag) {
    case "Array":
      return node;
    case "undefined":
      return undefined;
    case "number":
      return Number(first);
    case "bigint":
      return BigInt(first);
    case "Object":
      return Object.setPrototypeOf(first, null);
    case "Map":
      return new Map(first);
    case "Set":
      return new Set(first);
    case "Date":
      return new Date(first);
    case "URL":
      return new URL(first);
    case "RegExp":
      return new RegExp(first, second);
    default:
      if (BINARY_CLASS.test(tag)) return fromBase64(tag, first);
      throw new TypeError("Unknown tag");
  }
}
