/** Who has sent a request, as a `key` or a `scope` callback names them. */
import { keyText } from "../core/checks.ts";
import { logError } from "../core/log.ts";
import { problem } from "./problem.ts";

/** Room for a large token, and for an idempotency key beside it within the longest key that a feature takes. */
const MAX_CALLER_LENGTH = 8192;

export function isNobody(given: unknown): boolean {
  return given === undefined || given === null || given === "";
}

/**
 * Gives the caller as text, or the response that refuses the request. A client can cause a missing or an oversized
 * name, so that is a 400. So can a mistake in the callback, so it is logged too. Any other wrong value throws.
 */
export function readCaller(
  given: unknown,
  option: string,
  action: string,
  source: object,
): string | Response {
  const refuse = (cause: string, detail: string): Response => {
    logError(source, "A request was answered with 400", new Error(`Cannot ${action}: ${option} ${cause}`));
    return problem({ status: 400, title: "Bad Request", detail });
  };
  if (isNobody(given)) {
    return refuse(
      "gave nothing for a request. Authenticate it first, or name anonymous callers too",
      "The request does not identify its caller.",
    );
  }
  if (typeof given === "string" && given.length > MAX_CALLER_LENGTH) {
    return refuse(
      `gave more than ${MAX_CALLER_LENGTH} characters for a request. Give an id or a hash`,
      "What identifies the request's caller is too long.",
    );
  }
  return keyText(given, `the result of ${option}`, action);
}
