/** What makes two requests the same. Stored keys depend on it: after a change, their retries would get 422. */
import { concat, encode } from "./body.ts";

/** RFC 2046 allows up to 70 characters. */
const BOUNDARY = /;\s*boundary=(?:"([^"]{1,70})"|([^\s";]{1,70})\s*(?:;|$))/i;

function split(bytes: Uint8Array, delimiter: Uint8Array): Uint8Array[] {
  const parts: Uint8Array[] = [];
  let start = 0;
  for (let at = 0; at < bytes.length; at++) {
    let matched = 0;
    while (matched < delimiter.length && bytes[at + matched] === delimiter[matched]) matched++;
    if (matched < delimiter.length) continue;
    parts.push(bytes.subarray(start, at));
    start = at + matched;
    at = start - 1;
  }
  return [...parts, bytes.subarray(start)];
}

/** A client picks a new boundary for each try. Every other byte counts, which it would not after `formData()`. */
function partsOf(body: Uint8Array, contentType: string): Uint8Array[] {
  const [, quoted, bare] = (/^multipart\//i.test(contentType) && BOUNDARY.exec(contentType)) || [];
  const boundary = quoted ?? bare;
  return boundary ? split(concat([encode("\r\n"), body]), encode(`\r\n--${boundary}`)) : [body];
}

/** The method, the path, the query, the media type and the body. Other headers may change between retries. */
export async function fingerprintOf({ method, url, headers }: Request, body: Uint8Array): Promise<unknown> {
  const { pathname, search } = new URL(url);
  const contentType = headers.get("Content-Type") ?? "";
  const mediaType = contentType.replace(/;.*/, "").trim().toLowerCase();
  const parts = partsOf(body, contentType);
  const digest = await crypto.subtle.digest("SHA-256", concat(parts).buffer as ArrayBuffer);
  return [method, pathname + search, mediaType, parts.map(({ length }) => length).join(), digest];
}
