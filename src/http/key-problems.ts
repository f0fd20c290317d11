/** The responses that `idempotent` makes itself. */
import { MAX_KEY_LENGTH } from "./key-header.ts";
import { problem, unavailable } from "./problem.ts";

const type = "https://datatracker.ietf.org/doc/draft-ietf-httpapi-idempotency-key-header/";

export function keyMissing(): Response {
  const detail = "Send a unique Idempotency-Key with each operation, and the same one with its retries.";
  return problem({ type, status: 400, title: "Idempotency-Key is missing", detail });
}

export function keyMalformed(): Response {
  const detail = `Send one Idempotency-Key, as a quoted string of 1 to ${MAX_KEY_LENGTH} printable ASCII characters.`;
  return problem({ type, status: 400, title: "Idempotency-Key is malformed", detail });
}

export function keyReused(): Response {
  const detail = "The key was first sent with another request. Send this one with a new key.";
  return problem({ type, status: 422, title: "Idempotency-Key is already used", detail });
}

export function stillRunning(): Response {
  const detail = "The first request is still being handled. Try again with the same key.";
  return problem(
    { type, status: 409, title: "A request is outstanding for this Idempotency-Key", detail },
    1,
  );
}

export function responseNotKept(): Response {
  const detail = "The request has been handled, but its response was not kept. Do not send it again.";
  return problem({ status: 410, title: "Gone", detail });
}

export function bodyTooLarge(maxBytes: number): Response {
  return problem({ status: 413, title: "Content Too Large", detail: `Send at most ${maxBytes} bytes.` });
}

export function tryAgain(): Response {
  return unavailable("Try again with the same Idempotency-Key.");
}
