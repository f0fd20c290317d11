/**
 * Copies of a request or a response, whose bodies last as long as they are needed.
 *
 * Node cancels the unread body of a response from `fetch` when that is collected, even if a copy has taken the body
 * over. Some releases, such as 22.14, also cancel any message's body when its clone is collected.
 */

const keptAlive = /* @__PURE__ */ new WeakMap<object, object>();

/** A second stream of the body, which leaves the message readable. */
export function cloneBody(message: Request | Response): ReadableStream<Uint8Array> | null {
  const clone = message.clone();
  keptAlive.set(message, clone);
  return clone.body;
}

/** The same response, with headers of its own that can be changed. It takes the body over. */
export function copyOf(response: Response): Response {
  const copy = new Response(response.body, response);
  keptAlive.set(copy, response);
  return copy;
}
