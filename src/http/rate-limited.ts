import { atLeast, type Check, callable, check, type Key, readOptions, show } from "../core/checks.ts";
import { StoreError } from "../core/errors.ts";
import { logError } from "../core/log.ts";
import type { Allowance, Throttle } from "../throttle/types.ts";
import { appendHeaders } from "./append-headers.ts";
import { isNobody, readCaller } from "./caller.ts";
import { type Answer, asWrapped, type Handler, type Wrapped } from "./handler.ts";
import { problem, unavailable } from "./problem.ts";
import { limitItem, policyItem, policyNameOf, wholeSeconds } from "./rate-limit-fields.ts";

/**
 * The options of `rateLimited`. Each callback gets the handler's arguments, and may be async.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore } from "oncely";
 * import { type RateLimitedOptions, rateLimited } from "oncely/http";
 *
 * const options: RateLimitedOptions = {
 *   key: (request) => request.headers.get("X-Account"), // Set by your gateway.
 *   cost: (request) => (request.method === "GET" ? 1 : 5),
 * };
 * const api = createThrottle(memoryStore(), "api", { count: 100, period: "1m" });
 * rateLimited(api, () => new Response("Hello"), options);
 * ```
 */
export interface RateLimitedOptions<Input = Request, Second = unknown, Third = unknown> {
  /**
   * Names whoever is limited, such as an account or `ipKey(address)`. If it gives nothing, or over 8,192 characters,
   * the request gets 400 and the cause is logged. A CORS preflight, which has no credentials, passes instead.
   */
  key: Handler<Input, Second, Third, Key | null | undefined>;
  /** How much of the limit a request spends: a whole number. With 0, it is not limited at all. Default: 1. */
  cost?: number | Handler<Input, Second, Third, number | undefined>;
  /** This key's own limit, as by its plan: a whole number. With 0, it is always refused. Default: the throttle's. */
  count?: number | Handler<Input, Second, Third, number | undefined>;
}

const QUOTA_EXCEEDED = "https://iana.org/assignments/http-problem-types#quota-exceeded";
const CANNOT_CHECK = "The rate limit cannot be checked now.";

const throttleShape = check<Throttle>(
  "a throttle from createThrottle",
  (value?: Throttle) => value?.take && value.limit,
);
const wholeNumber = atLeast(0);
const amount: Check<unknown> = (value, name, action) =>
  typeof value === "function" ? value : wholeNumber(value, name, action);

/** A browser sends no credentials and no body with these, and takes any refusal for a CORS failure. */
function isPreflight({ method, headers }: Request): boolean {
  if (method !== "OPTIONS" || !headers.has("Access-Control-Request-Method")) return false;
  return !headers.has("Transfer-Encoding") && !Number(headers.get("Content-Length"));
}

function quotaExceeded(policy: string, detail: string, retryAfter?: number): Response {
  const members = { type: QUOTA_EXCEEDED, title: "Quota Exceeded", status: 429, detail };
  return problem({ ...members, "violated-policies": [policy] }, retryAfter);
}

/**
 * Puts a rate limit in front of a handler of the web's `Request` and `Response`. Responses carry the IETF draft's
 * `RateLimit` and `RateLimit-Policy` headers, and a request that is over the limit gets 429 with `Retry-After`. If the
 * store is down it gets 503, unless the throttle's `whenDown` allows it.
 *
 * @param throttle The limit, from `createThrottle`. Clients see its name.
 * @param handler Serves the requests that are allowed. It gets every argument, such as a Worker's `env` and `ctx`.
 * @param options `key` is required.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore } from "oncely";
 * import { ipKey, rateLimited } from "oncely/http";
 *
 * const api = createThrottle(memoryStore(), "api", { count: 100, period: "1m" });
 * const handler = rateLimited(api, () => new Response("Hello"), {
 *   key: (_request, client: { address: string }) => ipKey(client.address),
 * });
 *
 * const response = await handler(new Request("http://localhost/"), { address: "203.0.113.7" });
 * console.log(response.headers.get("RateLimit-Policy")); // "api";q=100;w=60
 * ```
 */
export function rateLimited<
  Input extends Request = Request,
  Second = unknown,
  Third = unknown,
  Result extends Answer = Response,
>(
  throttle: Throttle,
  handler: Handler<Input, Second, Third, Result>,
  options: RateLimitedOptions<Input, Second, Third>,
): Wrapped<Input, Second, Third, Result> {
  const { name, limit } = throttleShape(throttle, "throttle", "limit a handler");
  const action = `limit a handler by throttle ${show(name)}`;
  callable(handler, "handler", action);
  const settings = readOptions(action, options, { key: callable, cost: amount, count: amount });
  const keyOf = callable(settings.key as typeof options.key, "key", action);
  const policy = policyNameOf(throttle);

  async function amountOf(
    option: "cost" | "count",
    args: [Input, Second, Third],
  ): Promise<number | undefined> {
    const given = settings[option];
    const value = typeof given === "function" ? await given(...args) : given;
    if (value === undefined) return undefined;
    // A cost may come from the client, and one too large to count exactly is over any limit.
    if (option === "cost" && value > Number.MAX_SAFE_INTEGER) return Infinity;
    if (option === "count" && value === Infinity) return value;
    return wholeNumber(value, `the result of ${option}`, action);
  }

  /** Gives nothing if the store has failed. */
  async function take(key: string, cost: number, count: number | undefined): Promise<Allowance | undefined> {
    try {
      return await throttle.take(key, { cost, count });
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      logError(throttle, `Throttle ${show(name)} failed, so a request was answered with 503`, error);
      return undefined;
    }
  }

  return asWrapped<Input, Second, Third, Result>(async (...args) => {
    const cost = (await amountOf("cost", args)) ?? 1;
    if (cost === 0) return handler(...args);
    const caller = await keyOf(...args);
    // One that does name a caller, as by its address, is limited. Anyone can dress a request as a preflight.
    if (isNobody(caller) && isPreflight(args[0])) return handler(...args);
    const key = readCaller(caller, "key", action, throttle);
    if (typeof key !== "string") return key;
    const count = await amountOf("count", args);
    const policyField = { "RateLimit-Policy": policyItem(policy, limit, count ?? limit.count) };

    const maxCost = count === 0 ? 0 : (limit.burst ?? count ?? limit.count);
    if (cost > maxCost) {
      const detail = `The request costs more than the ${maxCost} that the limit allows at once. Waiting will not help.`;
      return appendHeaders(quotaExceeded(policy, detail), policyField);
    }

    const allowance = await take(key, cost, count);
    if (!allowance || allowance.isDown)
      return allowance?.allowed ? handler(...args) : unavailable(CANNOT_CHECK);
    const { allowed, remaining, retryIn, resetIn } = allowance;
    // The margin for a store's clock is not to round a window of 60 s up to 61.
    const window = limit.burst ? Infinity : (limit.period ?? Infinity);
    const seconds = wholeSeconds(allowed ? Math.min(resetIn, window) : retryIn);
    const response = allowed
      ? await handler(...args)
      : quotaExceeded(policy, `Try again in ${seconds} s.`, seconds);
    if (!response) return response;
    return appendHeaders(response, { ...policyField, RateLimit: limitItem(policy, remaining, seconds) });
  });
}
