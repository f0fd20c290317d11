/** A response as plain data. This is a stored format. */
import { peekBody } from "./body.ts";

export interface SavedResponse {
  status: number;
  statusText: string;
  headers: [name: string, value: string][];
  /** Text if it is UTF-8, which takes less room than bytes do. Null if it is empty. */
  body: string | Uint8Array | null;
}

/** These describe one connection or one moment. */
const STALE_HEADERS = /^(connection|date|keep-alive|transfer-encoding|(x-)?ratelimit(-.*)?)$/;

function textOrBytes(bytes: Uint8Array): string | Uint8Array {
  // A codec may escape each zero with six characters.
  if (bytes.includes(0)) return bytes;
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return bytes;
  }
}

/** Leaves the response readable. Gives nothing if its body is over `maxBytes`, and rejects if that fails. */
export async function save(response: Response, maxBytes: number): Promise<SavedResponse | undefined> {
  const { status, statusText } = response;
  const headers: SavedResponse["headers"] = [];
  response.headers.forEach((value, name) => {
    if (!STALE_HEADERS.test(name)) headers.push([name, value]);
  });
  const bytes = await peekBody(response, maxBytes);
  return bytes && { status, statusText, headers, body: bytes.length > 0 ? textOrBytes(bytes) : null };
}

/** A codec that cannot hold bytes, or other work under the same name, gives something else. */
export function isSavedResponse(value: unknown): value is SavedResponse {
  const { status, headers, body } = Object(value) as Partial<SavedResponse>;
  const isBody = body === null || typeof body === "string" || ArrayBuffer.isView(body);
  return typeof status === "number" && Array.isArray(headers) && isBody;
}

export function replay({ status, statusText, headers, body }: SavedResponse): Response {
  const response = new Response(body as ConstructorParameters<typeof Response>[0], {
    status,
    statusText,
    headers,
  });
  // The constructor gives text a type.
  if (!headers.some(([name]) => name === "content-type")) response.headers.delete("Content-Type");
  response.headers.set("Idempotent-Replayed", "true");
  return response;
}
