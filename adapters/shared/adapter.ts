import { REQUEST_TIMEOUT, WrongClientError } from "../../src/store/guard.ts";
import { type Check, check, count, readOptions, refuse } from "../../src/support/checks.ts";
import { type Duration, term } from "../../src/support/duration.ts";
import { Flight } from "../../src/support/flight.ts";
import { ignore, isThenable } from "../../src/support/waiting.ts";

/**
 * A client, a promise of one, or a function that returns either. The function is called at the first use,
 * and again only if it failed.
 *
 * @example
 * ```ts
 * import { type ClientSource, type UpstashClient, upstashStore } from "oncely/upstash";
 * import { Redis } from "@upstash/redis";
 *
 * const source: ClientSource<UpstashClient> = () => Redis.fromEnv();
 * upstashStore(source);
 * ```
 */
export type ClientSource<Client> = Client | PromiseLike<Client> | (() => Client | PromiseLike<Client>);

/**
 * The options of every adapter.
 *
 * @example
 * ```ts
 * import { type StoreOptions, upstashStore } from "oncely/upstash";
 * import { Redis } from "@upstash/redis";
 *
 * const options: StoreOptions = { prefix: "shop:", requestTimeout: "2s" };
 * upstashStore(() => Redis.fromEnv(), options);
 * ```
 */
export interface StoreOptions {
  /** Keeps this store's keys apart from all others on the server. Default: `"oncely:"`. */
  prefix?: string;
  /** The deadline of each call. Default: 5 s. */
  requestTimeout?: Duration;
  /** The largest value, in bytes. The default fits the server's own default limit. */
  maxValueBytes?: number;
}

export interface Settings {
  name: string;
  prefix: string;
  requestTimeout: number;
  maxValueBytes: number;
}

/** What fits a 1 MiB limit with room for the key and the framing. */
export const ONE_MEGABYTE = 1_000_000;

const prefixText = /* @__PURE__ */ check<string>(
  "a string of at most 128 characters",
  (value: unknown) => typeof value === "string" && value.length <= 128,
  "string",
);

/** Checks an adapter's options, the common ones and its `own`, and fills in the common defaults. */
export function readSettings<Own extends Record<string, Check<unknown>>>(
  name: string,
  maxValueBytes: number,
  options: StoreOptions | undefined,
  own?: Own,
): Settings & { [Name in keyof Own]?: ReturnType<Own[Name]> } {
  const checks = { prefix: prefixText, requestTimeout: term, maxValueBytes: count, ...own };
  const given = readOptions(`create a ${name} store`, options, checks);
  return { name, prefix: "oncely:", requestTimeout: REQUEST_TIMEOUT, maxValueBytes, ...given } as never;
}

/** Runs `work` on what an adapter made of the user's client, waiting for the client if it has to. */
export type Use<Driver> = <T>(work: (driver: Driver) => Promise<T>) => Promise<T>;

/** Resolves a client source once. `adopt` returns nothing for the wrong kind of client. */
export function connect<Client, Driver>(
  { name }: Settings,
  source: ClientSource<Client>,
  expected: string,
  adopt: (client: Client) => Driver | undefined,
): Use<Driver> {
  const accept = (client: Client): Driver =>
    (client && adopt(client)) ||
    refuse(client, "client", `create a ${name} store`, expected, WrongClientError);
  let driver: Driver | undefined;
  let opening: Flight<Driver> | undefined;
  // A promise that fails before the first call is reported by that call.
  if (isThenable(source)) source.then(undefined, ignore);
  else if (typeof source !== "function") driver = accept(source);

  const open = (): Promise<Driver> => {
    if (opening && !opening.hasVanished) return opening.join(open);
    const opened = (async () => {
      driver = accept(await (typeof source === "function" ? (source as () => Client)() : source));
      return driver;
    })();
    opening = new Flight(opened);
    opened.catch(() => {
      opening = undefined;
    });
    return opened;
  };
  return (work) => (driver ? work(driver) : open().then(work));
}
