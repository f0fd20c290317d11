// Makes any web handler safe to retry: a request with the same Idempotency-Key gets the first response again.
import { ConflictError, createOnce, type Store, StoreError, TimeoutError } from "oncely";

type Handler = (request: Request) => Response | Promise<Response>;

/** A Response can be read only once, so this is what is stored. */
interface SavedResponse {
  status: number;
  headers: [string, string][];
  body: ArrayBuffer | null;
}

/** Carries a 5xx response out of the work. A throw stores nothing, so a retry runs the handler again. */
class NotSaved extends Error {
  readonly response: Response;

  constructor(response: Response) {
    super(`The handler answered ${response.status}`);
    this.response = response;
  }
}

async function save(response: Response): Promise<SavedResponse> {
  if (response.status >= 500) throw new NotSaved(response);
  const body = response.body && (await response.arrayBuffer());
  return { status: response.status, headers: [...response.headers], body };
}

function responseTo(error: unknown): Response {
  if (error instanceof NotSaved) return error.response;
  if (error instanceof ConflictError)
    return new Response("That key was used for another request", { status: 422 });
  if (error instanceof TimeoutError)
    return new Response("The first request is still running", { status: 409 });
  if (error instanceof StoreError) return new Response("Try again with the same key", { status: 503 });
  throw error;
}

/** `accountOf` names the caller once you have authenticated it, so that nobody is given another's response. */
export function idempotent(store: Store, accountOf: (request: Request) => string, handler: Handler): Handler {
  const responses = createOnce<SavedResponse>(store, "responses", { ttl: "24h", timeout: "10s" });
  return async (request) => {
    const key = request.headers.get("Idempotency-Key");
    if (!key || key.length > 255)
      return new Response("Send an Idempotency-Key of 1 to 255 characters", { status: 400 });

    const { pathname, search } = new URL(request.url);
    const fingerprint = [request.method, pathname, search, await request.clone().arrayBuffer()];
    const work = async (): Promise<SavedResponse> => save(await handler(request));
    try {
      const { body, ...init } = await responses.run(JSON.stringify([accountOf(request), key]), work, {
        fingerprint,
      });
      return new Response(body, init);
    } catch (error) {
      return responseTo(error);
    }
  };
}
