/** The bytes of a request or a response. */
import { ignore } from "../core/waiting.ts";
import { cloneBody } from "./copies.ts";

export function encode(text: string): Uint8Array {
  return new TextEncoder().encode(text);
}

export function concat(chunks: Uint8Array[]): Uint8Array {
  const bytes = new Uint8Array(chunks.reduce((sum, chunk) => sum + chunk.length, 0));
  let at = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    at += chunk.length;
  }
  return bytes;
}

/**
 * Reads a body, or gives nothing as soon as it is known to be over `maxBytes`. It reads a clone, so the message stays
 * readable, and stays the object that its runtime has given `params`, `cf` or an address.
 */
export async function peekBody(
  message: Request | Response,
  maxBytes: number,
): Promise<Uint8Array | undefined> {
  if (Number(message.headers.get("Content-Length")) > maxBytes) return undefined;
  const reader = cloneBody(message)?.getReader();
  const chunks: Uint8Array[] = [];
  for (let size = 0; size <= maxBytes; ) {
    const value = (await reader?.read())?.value;
    if (value === undefined) return concat(chunks);
    // Some servers also send a stream of strings or of ArrayBuffers.
    const chunk = typeof value === "string" ? encode(value) : new Uint8Array(value);
    chunks.push(chunk);
    size += chunk.length;
  }
  // This settles only when the original is cancelled or read too.
  reader?.cancel().catch(ignore);
  return undefined;
}
