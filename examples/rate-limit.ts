// Puts a rate limit in front of any web handler, and tells each client where it stands.
import { createThrottle, type Store } from "oncely";

type Handler = (request: Request) => Response | Promise<Response>;

const BURST = 20;

/** The headers count whole seconds. Rounding up keeps a client from coming back too soon. */
const seconds = (ms: number): string => `${Math.ceil(ms / 1000)}`;

/** `clientOf` names whoever is limited: an account, an API key or an address. */
export function rateLimited(store: Store, clientOf: (request: Request) => string, handler: Handler): Handler {
  const api = createThrottle(store, "api", { period: "1h", count: 100, burst: BURST });
  return async (request) => {
    // If the store is down this rejects, and nobody is served. Catch StoreError here to serve everybody instead.
    const { allowed, remaining, retryIn, resetIn } = await api.take(clientOf(request));
    const answer = allowed ? await handler(request) : new Response("Too many requests", { status: 429 });

    // The headers of a response from fetch() cannot be changed, and those of a copy can.
    const response = new Response(answer.body, answer);
    response.headers.set("RateLimit-Limit", `${BURST}`);
    response.headers.set("RateLimit-Remaining", `${remaining}`);
    response.headers.set("RateLimit-Reset", seconds(resetIn));
    if (!allowed) response.headers.set("Retry-After", seconds(retryIn));
    return response;
  };
}
