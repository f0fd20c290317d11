import { callable, check, count, flag, type Key, readOptions } from "../core/checks.ts";
import type { Once } from "../once/types.ts";
import { peekBody } from "./body.ts";
import { readCaller } from "./caller.ts";
import { fingerprintOf } from "./fingerprint.ts";
import { type Answer, asWrapped, type Handler, type Wrapped } from "./handler.ts";
import { parseKey } from "./key-header.ts";
import { bodyTooLarge, keyMalformed, keyMissing } from "./key-problems.ts";
import { respondOnce } from "./respond-once.ts";

/**
 * The options of `idempotent`.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore } from "oncely";
 * import { type IdempotentOptions, idempotent } from "oncely/http";
 *
 * const options: IdempotentOptions = {
 *   scope: (request) => request.headers.get("X-Account"), // Set by your gateway.
 *   required: false,
 * };
 * idempotent(createOnce(memoryStore(), "responses"), () => new Response("Paid"), options);
 * ```
 */
export interface IdempotentOptions<Input = Request, Second = unknown, Third = unknown> {
  /**
   * Names the authenticated caller, whose keys and responses are its own. It gets the handler's arguments, and may be
   * async. If it gives nothing, or over 8,192 characters, the request gets 400 and the cause is logged.
   */
  scope: Handler<Input, Second, Third, Key | null | undefined>;
  /** Whether a POST or a PATCH without a key gets 400. If false, it goes straight to the handler. Default: true. */
  required?: boolean;
  /** The largest body of a request that has a key, as it is held in memory. A larger one gets 413. Default: 10 MB. */
  maxBodyBytes?: number;
  /** The largest body of a response that is stored. A larger one is sent, and a retry gets 410. Default: 10 MB. */
  maxResponseBytes?: number;
}

const ACTION = "make a handler idempotent";
const DEFAULT_MAX_BYTES = 10_000_000;
const SAFE_METHODS = ["GET", "HEAD", "OPTIONS", "QUERY", "TRACE"];
/** HTTP defines the others, such as PUT and DELETE, as idempotent already. */
const METHODS_THAT_NEED_A_KEY = ["POST", "PATCH"];

const onceShape = check<Once>("a once from createOnce", (value?: Once) => value?.run && value.forget);

/**
 * Makes a handler of the web's `Request` and `Response` safe to retry, by the IETF draft's `Idempotency-Key` header.
 * The first request with a key runs the handler. A duplicate, on any server, waits for that response and gets a copy,
 * marked `Idempotent-Replayed: true`. Another request with the same key gets 422. A response that says to try again,
 * such as 401, 429 or 5xx, is not stored. Safe methods, such as GET, pass through.
 *
 * @param once Where responses are kept, from `createOnce`. Its `ttl` is how long, and its `timeout` is how long a
 *   duplicate waits before it gets 409.
 * @param handler Gets the very request, with its body unread, and every other argument.
 * @param options `scope` is required, so that no caller is given another's response.
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore } from "oncely";
 * import { idempotent } from "oncely/http";
 *
 * const charge = () => Response.json({ receipt: crypto.randomUUID() }, { status: 201 });
 * const handler = idempotent(createOnce(memoryStore(), "responses"), charge, {
 *   scope: (_request, user: { id: number }) => user.id,
 * });
 *
 * const init = { method: "POST", headers: { "Idempotency-Key": '"order-7"' } };
 * const pay = async () => (await handler(new Request("http://localhost/charges", init), { id: 1 })).text();
 * console.log((await pay()) === (await pay())); // true
 * ```
 */
export function idempotent<
  Input extends Request = Request,
  Second = unknown,
  Third = unknown,
  Result extends Answer = Response,
>(
  once: Once,
  handler: Handler<Input, Second, Third, Result>,
  options: IdempotentOptions<Input, Second, Third>,
): Wrapped<Input, Second, Third, Result> {
  onceShape(once, "once", ACTION);
  callable(handler, "handler", ACTION);
  const settings = readOptions(ACTION, options, {
    scope: callable,
    required: flag,
    maxBodyBytes: count,
    maxResponseBytes: count,
  });
  const {
    required = true,
    maxBodyBytes = DEFAULT_MAX_BYTES,
    maxResponseBytes = DEFAULT_MAX_BYTES,
  } = settings;
  const scopeOf = callable(settings.scope as typeof options.scope, "scope", ACTION);

  return asWrapped<Input, Second, Third, Result>(async (...args) => {
    const [request] = args;
    if (SAFE_METHODS.includes(request.method)) return handler(...args);
    const header = request.headers.get("Idempotency-Key");
    if (header === null) {
      return required && METHODS_THAT_NEED_A_KEY.includes(request.method) ? keyMissing() : handler(...args);
    }
    const key = parseKey(header);
    if (!key) return keyMalformed();
    const scope = readCaller(await scopeOf(...args), "scope", ACTION, once);
    if (typeof scope !== "string") return scope;

    if (request.bodyUsed) {
      const remedy = "Read it in the handler, or read request.clone()";
      throw new TypeError(`Cannot ${ACTION}: the request's body has been read already. ${remedy}`);
    }
    const body = await peekBody(request, maxBodyBytes);
    if (!body) return bodyTooLarge(maxBodyBytes);
    return respondOnce(once, {
      // The key has no colon left, so no two pairs give one text.
      key: `${scope}:${encodeURIComponent(key)}`,
      fingerprint: await fingerprintOf(request, body),
      maxResponseBytes,
      handle: () => handler(...args),
    });
  });
}
