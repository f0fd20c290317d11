/** Text to values: the reverse of print.ts. */
import { show } from "../core/checks.ts";
import { BINARY_CLASS, fromBase64 } from "./binary.ts";
import type { Classes } from "./classes.ts";

/** The text is valid, but one of its instances cannot be made. Its message quotes no value. */
export class ClassError extends TypeError {}

/** Throws for text that `print` did not write. */
export function parse(text: string, classes: Classes | undefined): unknown {
  const json: unknown = JSON.parse(text);
  return text.includes('["~') ? revive(json, classes) : json;
}

/** Replaces the tagged arrays in parsed JSON, in place. */
function revive(node: unknown, classes: Classes | undefined): unknown {
  if (typeof node !== "object" || node === null) return node;
  if (!Array.isArray(node)) {
    const properties = node as Record<string, unknown>;
    // The parser made `__proto__` an own property, so assigning to it sets that property.
    for (const key of Object.keys(properties)) properties[key] = revive(properties[key], classes);
    return node;
  }
  const isTagged = typeof node[0] === "string" && node[0].startsWith("~");
  const tag: string = isTagged ? node.shift().slice(1) : "Array";
  for (let at = 0; at < node.length; at++) node[at] = revive(node[at], classes);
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
    case "Class":
      return instanceOf(first, second, classes);
    default:
      if (BINARY_CLASS.test(tag)) return fromBase64(tag, first);
      throw new TypeError("Unknown tag");
  }
}

function instanceOf(name: string, data: unknown, classes: Classes | undefined): unknown {
  const rules = classes?.get(name);
  if (!rules)
    throw new ClassError(`Cannot decode: the codec has no class ${show(name)}. Add it with createCodec`);
  try {
    return rules.decode(data);
  } catch (cause) {
    throw new ClassError(`Cannot decode: decode of ${show(name)} threw (see the cause)`, { cause });
  }
}
