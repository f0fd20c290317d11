import { ObjectHost } from "./host.ts";
import { type Call, CONTENT_TYPE, type Heading, parseLine, type Report } from "./protocol.ts";
import type { ObjectStorage } from "./records.ts";
import { ResponseWriter } from "./response-writer.ts";

const NO_SQL: Report = {
  failure: {
    kind: "refusal",
    message:
      "has no SQLite storage. In the migrations of your wrangler configuration, list OncelyObject under new_sqlite_classes",
  },
};

/** A query can fail for other reasons, such as a quota, which the next one will tell. */
function hasSql(storage: ObjectStorage): boolean {
  try {
    storage.sql.exec("SELECT 1");
    return true;
  } catch (error) {
    return !!storage.sql && !/not backed by SQLite|SQL is not enabled/i.test(`${error}`);
  }
}

/**
 * The Durable Object class that `durableObjectStore` needs. Export it from your Worker's main module, bind it in your
 * wrangler configuration, and list it there under `new_sqlite_classes`. You never call it yourself.
 *
 * @example
 * ```ts
 * export { OncelyObject } from "oncely/cloudflare";
 * ```
 */
export class OncelyObject {
  /** Only a type. The declarations from `wrangler types` demand it of the class of a binding. */
  declare readonly __DURABLE_OBJECT_BRAND: never;
  readonly #storage: ObjectStorage;
  #host: ObjectHost | undefined;

  /** Called by the Workers runtime, with the object's state. */
  constructor(state: { storage: object }, _env?: unknown) {
    this.#storage = state.storage as ObjectStorage;
  }

  /** Answers the requests of `durableObjectStore`. Do not call it yourself. */
  async fetch(request: Request): Promise<Response> {
    if (request.headers.get("content-type") !== CONTENT_TYPE) {
      return new Response("This object is used through durableObjectStore", { status: 415 });
    }
    const [heading = "", ...calls] = (await request.text()).split("\n").filter(Boolean);
    if (!this.#host && hasSql(this.#storage)) this.#host = new ObjectHost(this.#storage);
    const response = new ResponseWriter();
    response.report(
      this.#host?.answer(parseLine<Heading>(heading), calls.map(parseLine<Call>), response) ?? NO_SQL,
    );
    // The runtime holds a response back until what was written for it is safe.
    return new Response(response.body, { headers: { "content-type": CONTENT_TYPE } });
  }
}
