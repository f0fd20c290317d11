import { escapeUnits, unescapeUnits } from "../../src/core/escape.ts";
import { digest } from "../shared/text.ts";

/** A key's first parts become tokens of their own, so that the server can filter a listing by them. */
const MAX_TOKENS = 4;
/** A subject has to fit in a 4 kB control line. A longer name is cut here and ends in its hash. */
const MAX_NAME_LENGTH = 512;
const HASHED = "/";

/** Any text as one token of a subject, free of dots and wildcards. */
export function token(text: string): string {
  return escapeUnits(text, /[^\w-]/g, "=") || "=";
}

function tokens(key: string): string[] {
  const parts = key.split(":");
  if (parts.length > MAX_TOKENS) parts.push(parts.splice(MAX_TOKENS - 1).join(":"));
  return parts.map(token);
}

/** The bucket's name for `key`, under the token `root`. */
export async function nameOf(root: string, key: string): Promise<string> {
  const name = tokens(key).join(".");
  if (name.length <= MAX_NAME_LENGTH) return `${root}.${name}`;
  return `${root}.${name.slice(0, MAX_NAME_LENGTH)}${HASHED}${await digest("SHA-256", name)}`;
}

export function isHashed(name: string): boolean {
  return name.includes(HASHED);
}

/** The key that a name which is not hashed stands for. */
export function keyOf(name: string): string {
  const [, ...parts] = name.split(".");
  return parts.map((part) => (part === "=" ? "" : unescapeUnits(part, "="))).join(":");
}

/** A filter that matches at least every key that starts with `prefix`. */
export function filterOf(root: string, prefix: string): string {
  const whole = tokens(prefix).slice(0, -1);
  while (whole.join(".").length >= MAX_NAME_LENGTH) whole.pop();
  return [root, ...whole, ">"].join(".");
}
