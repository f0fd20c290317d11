let origin: string | undefined;
let issued = 0;

/** 96 random bits as 16 characters of base64url. */
export function randomId(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  return btoa(String.fromCharCode(...bytes))
    .replaceAll("+", "-")
    .replaceAll("/", "_");
}

/** An id that no call in any process repeats. It is cheap, and not a secret. */
export function uniqueId(): string {
  origin ??= randomId();
  return origin + (issued++).toString(36);
}
