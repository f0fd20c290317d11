/**
 * Adds headers to a handler's response.
 *
 * In place where that is safe, since a copy loses what a runtime keeps beside the body: on Bun before 1.5, the default
 * type of a text, and the ranges of a file.
 */
import { ignore } from "../core/waiting.ts";
import { cloneBody, copyOf } from "./copies.ts";

type Fields = Record<string, string>;

function append(response: Response, fields: Fields): Response {
  for (const [name, value] of Object.entries(fields)) response.headers.append(name, value);
  return response;
}

/** Looks at a clone, as reading the response's own `body` loses as much as a copy does. */
function hasBody(response: Response): boolean {
  const body = cloneBody(response);
  body?.cancel().catch(ignore);
  return !!body;
}

export function appendHeaders(response: Response, fields: Fields): Response {
  // A runtime knows an upgrade by its very Response, and the constructor refuses its status, as it does an error's.
  if (response.status < 200) return response;
  // One without a body can be sent many times, so it may be a constant that all callers share.
  if (!hasBody(response)) return append(new Response(null, response), fields);
  try {
    return append(response, fields);
  } catch {
    // Nothing else tells that headers are immutable, as those from `fetch` are.
    return append(copyOf(response), fields);
  }
}
