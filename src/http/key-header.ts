/** The `Idempotency-Key` header: a Structured Field's String, as the draft says, or bare, as most clients send it. */

export const MAX_KEY_LENGTH = 255;
/** Room for a key that is all escapes, and for parameters. */
const MAX_HEADER_LENGTH = 1024;

/** Parameters may follow, and mean nothing. */
const QUOTED = /^"((?:[ !#-[\]-~]|\\["\\])*)"(?:; *[a-z*][\w.*-]*(?:=(?:"(?:[^"\\]|\\.)*"|[^\s",;]+))?)*$/;
/** No comma, as that is what joins a header that was sent twice. */
const BARE = /^(?!")[ -+\--~]+$/;

/** Gives nothing if the header does not hold one key. */
export function parseKey(header: string): string | undefined {
  if (header.length > MAX_HEADER_LENGTH) return undefined;
  const key = BARE.test(header) ? header : QUOTED.exec(header)?.[1]?.replace(/\\(.)/g, "$1");
  return key && key.length <= MAX_KEY_LENGTH ? key : undefined;
}
