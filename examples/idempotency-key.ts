// Makes any web handler safe to retry: a request with the same Idempotency-Key gets the first response again.
import {
  ConflictError,
  createOnce,
  LockLostError,
  NoResultError,
  type Store,
  StoreError,
  TimeoutError,
  WorkFailedError,
} from "oncely";

type Handler = (request: Request) => Response | Promise<Response>;

/** A Response can be read only once, so this is what is stored. */
interface SavedResponse {
  status: number;
  headers: [string, string][];
  body: ArrayBuffer | null;
}

const restore = ({ body, ...init }: SavedResponse): Response => new Response(body, init);

/** Carries a 5xx response out of the work, to each duplicate that waits here. A later retry runs the handler again. */
class NotSaved extends Error {
  readonly response: SavedResponse;

  constructor(response: SavedResponse) {
    super(`The handler answered ${response.status}`);
    this.response = response;
  }
}

/** Keeps the handler's own errors apart from those about the key. */
class HandlerFailed extends Error {}

async function respond(handler: Handler, request: Request): Promise<SavedResponse> {
  try {
    const response = await handler(request);
    const body = response.body && (await response.arrayBuffer());
    const saved: SavedResponse = { status: response.status, headers: [...response.headers], body };
    if (saved.status >= 500) throw new NotSaved(saved);
    return saved;
  } catch (cause) {
    throw cause instanceof NotSaved ? cause : new HandlerFailed("The handler threw", { cause });
  }
}

function responseTo(error: unknown): Response {
  const answer = (status: number, text: string): Response => new Response(text, { status });
  if (error instanceof NotSaved) return restore(error.response);
  if (error instanceof ConflictError) return answer(422, "That key was used for another request");
  if (error instanceof TimeoutError) return answer(409, "The first request is still running");
  if (error instanceof NoResultError)
    return answer(410, "The request was handled, and its response was not kept");
  if (error instanceof WorkFailedError || error instanceof StoreError || error instanceof LockLostError)
    return answer(503, "Try again with the same key");
  throw error instanceof HandlerFailed ? error.cause : error;
}

/** `accountOf` names the caller once you have authenticated it, so that nobody is given another's response. */
export function idempotent(store: Store, accountOf: (request: Request) => string, handler: Handler): Handler {
  const responses = createOnce<SavedResponse>(store, "responses", { timeout: "10s" });
  return async (request) => {
    const key = request.headers.get("Idempotency-Key");
    if (!key || key.length > 255)
      return new Response("Send an Idempotency-Key of 1 to 255 characters", { status: 400 });

    const { pathname, search } = new URL(request.url);
    const fingerprint = [request.method, pathname, search, await request.clone().arrayBuffer()];
    const work = (): Promise<SavedResponse> => respond(handler, request);
    try {
      return restore(await responses.run(JSON.stringify([accountOf(request), key]), work, { fingerprint }));
    } catch (error) {
      return responseTo(error);
    }
  };
}
