/** Error responses, as `application/problem+json` (RFC 9457). None has the text of an error, a key or a scope. */

export interface Problem {
  status: number;
  /** Without one, the title is the status's own phrase. */
  type?: string;
  title: string;
  detail?: string;
  "violated-policies"?: string[];
}

/** A store's retries have already failed by then, so an outage is unlikely to end at once. */
const OUTAGE_RETRY_SECONDS = 5;

/** `retryAfter` is in seconds. */
export function problem(members: Problem, retryAfter?: number): Response {
  const headers = new Headers({ "Content-Type": "application/problem+json" });
  if (retryAfter !== undefined) headers.set("Retry-After", `${retryAfter}`);
  return new Response(JSON.stringify({ type: "about:blank", ...members }), {
    status: members.status,
    headers,
  });
}

export function unavailable(detail: string): Response {
  return problem({ status: 503, title: "Service Unavailable", detail }, OUTAGE_RETRY_SECONDS);
}
