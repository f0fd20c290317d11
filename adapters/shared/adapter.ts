import {
  type Check,
  type Checked,
  callable,
  check,
  count,
  flag,
  readOptions,
  refuse,
} from "../../src/core/checks.ts";
import { type Duration, finiteDuration } from "../../src/core/duration.ts";
import { Flights } from "../../src/core/flights.ts";
import { ownerName } from "../../src/core/owner.ts";
import { ignore, isThenable } from "../../src/core/waiting.ts";
import { WrongClientError } from "../../src/store/adapter-error.ts";
import type { Monitor } from "../../src/store/monitor.ts";
import { REQUEST_TIMEOUT_MS } from "../../src/store/request.ts";
import { monitorFor, type StoreEvent } from "../../src/store/store-event.ts";

/**
 * How you give an adapter its client: the client itself, a promise of it, or a function that returns either. Use a
 * function to connect lazily: it is called at the first use, and again only if it failed.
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
 * The options that every store adapter takes.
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
  /**
   * A namespace of up to 128 characters for this store's keys. Processes share state only if they use the same one.
   * Default: `"oncely:"`.
   */
  prefix?: string;
  /**
   * How long each request may take, and how long a call retries during an outage, before `StoreError`. Default: 5 s.
   */
  requestTimeout?: Duration;
  /**
   * The largest value, in bytes of UTF-8; a larger one is a `LimitError`. Set it if your server's limit differs.
   * Default: 500 MB on Redis and SQLite, 100 MB on Postgres, 1.9 MB on Cloudflare, and 1 MB on the others.
   */
  maxValueBytes?: number;
  /**
   * Lets `createOnce`, jobs, counters, sequences, queues, claims and maps use a server that evicts keys, such as
   * Memcached or a Redis with an eviction policy. An eviction then repeats or loses their work. Default: false, so they
   * are refused there.
   */
  allowEviction?: boolean;
  /**
   * Names this process in the locks that it holds or waits for, and in its runs of a once or a job, in up to 128
   * characters. Default: the host and the pid, as in `"web-3:4121"`, where the runtime tells them.
   */
  owner?: string;
  /** Hears of each call to the store once it has ended. If it throws, that is logged, and the call is not affected. */
  onEvent?(event: StoreEvent): unknown;
}

export interface StoreSettings {
  name: string;
  prefix: string;
  requestTimeout: number;
  maxValueBytes: number;
  allowEviction?: boolean;
  owner?: string;
  /** Each `Requests` that is made of these settings reports to it. */
  oncelyMonitor?: Monitor;
}

/** What fits a 1 MiB limit with room for the key and the framing. */
export const ONE_MEGABYTE = 1_000_000;

const prefixText = /* @__PURE__ */ check<string>(
  "a string of at most 128 characters",
  (value: unknown) => typeof value === "string" && value.length <= 128,
  "string",
);

/** Checks an adapter's options, the common ones and its `own`, and fills in the common defaults. */
export function readSettings<Options extends StoreOptions, Own extends Record<string, Check<unknown>>>(
  defaults: Pick<StoreSettings, "name" | "maxValueBytes">,
  options: Options | undefined,
  own?: Own,
): StoreSettings & Checked<Options, Own> {
  const checks = {
    prefix: prefixText,
    requestTimeout: finiteDuration,
    maxValueBytes: count,
    allowEviction: flag,
    owner: ownerName,
    onEvent: callable,
    ...own,
  };
  const given = readOptions(`create a ${defaults.name} store`, options, checks);
  const settings: StoreSettings = {
    prefix: "oncely:",
    requestTimeout: REQUEST_TIMEOUT_MS,
    ...defaults,
    ...given,
    oncelyMonitor: monitorFor(given.onEvent as StoreOptions["onEvent"]),
  };
  // The compiler cannot follow `own` through the spread.
  return settings as StoreSettings & Checked<Options, Own>;
}

/** Runs `work` on what an adapter made of the user's client, waiting for the client if it has to. */
export interface Use<Driver> {
  <T>(work: (driver: Driver) => Promise<T>): Promise<T>;
  /** Present once there is nothing to wait for. */
  driver?: Driver;
}

/** What only some adapters have to say about clients. */
export interface ClientHints {
  /** What to do with a value that was refused, if it is a known mistake. */
  adviceOn?(given: unknown): string | undefined;
  /** Tells a client that is a function from a function that makes a client. */
  isClient?(given: unknown): boolean;
}

/** A URL or a connection string that is passed in place of its client may have a password in it. */
export function withoutSecrets(given: unknown): unknown {
  return typeof given === "string" ? given.replace(/(?<=:\/\/|=).*/s, "...") : given;
}

/** Resolves a client source once. `adopt` returns nothing for the wrong kind of client. */
export function connect<Client, Driver>(
  { name }: StoreSettings,
  source: ClientSource<Client>,
  expected: string,
  adopt: (client: Client) => Driver | undefined,
  { adviceOn, isClient }: ClientHints = {},
): Use<Driver> {
  const accept = (client: Client): Driver =>
    (client && adopt(client)) ||
    refuse(
      withoutSecrets(client),
      "client",
      `create a ${name} store`,
      expected,
      WrongClientError,
      adviceOn?.(client),
    );
  const isOpener = (given: ClientSource<Client>): given is () => Client | PromiseLike<Client> =>
    typeof given === "function" && !isClient?.(given);
  const flights = new Flights<"open", Driver>();
  const open = async (): Promise<Driver> => {
    use.driver ??= accept(await (isOpener(source) ? source() : source));
    return use.driver;
  };
  const use: Use<Driver> = (work) => (use.driver ? work(use.driver) : flights.share("open", open).then(work));
  // A promise that fails before the first call is reported by that call.
  if (isThenable(source)) source.then(undefined, ignore);
  else if (!isOpener(source)) use.driver = accept(source);
  return use;
}
