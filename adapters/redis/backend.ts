/**
 * The Store on anything that speaks Redis. Redis and Upstash store the same bytes, so a TCP client and a
 * REST client of one database share their locks and caches.
 *
 * A key is `<prefix>{<key>}`, with braces inside either part escaped. So prefixes cannot collide, and a
 * script's sibling keys, `<prefix>{<key>}:<sibling>`, share the key's cluster slot.
 */

import { UnsupportedError } from "../../src/core/errors.ts";
import { escapeUnits, unescapeUnits } from "../../src/core/escape.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import type { Backend, ScriptPort } from "../../src/store/backend.ts";
import type { Script } from "../../src/store/lua.ts";
import { Requests } from "../../src/store/request.ts";
import type { Traits } from "../../src/store/store.ts";
import type { StoreSettings, Use } from "../shared/adapter.ts";
import { type ServerClock, serverClock } from "../shared/server-clock.ts";
import { pack } from "../shared/text.ts";
import { isDeclined, keepsItsKeys, unlessEvicting } from "./eviction.ts";
import { Gatherer } from "./gather.ts";
import { COMPARE_AND_DELETE, COMPARE_AND_SWAP, EXPIRE, NOTHING, TIME } from "./lua.ts";
import { repeatFinder } from "./repeats.ts";
import {
  QUEUED,
  readAny,
  readOk,
  readOkOrNil,
  readPage,
  readTime,
  readValueOrNil,
  readValues,
  readYes,
} from "./replies.ts";
import { asRefusal, Sender } from "./sender.ts";
import type { Scanner, Transport } from "./transport.ts";

const UNSAFE = /[%{}"\0\ud800-\udfff\ufeff]/g;
const OTHER_RELEASE =
  "Cannot use the store: it is from a later release of oncely than this feature. Upgrade both";
const MAX_CLOCKS = 256;
/** A page covers about 1,000 keys, and a server holds at most 2^32. */
const MAX_PAGES = 5_000_000;

type Read<Result> = (reply: unknown) => Result;

export interface RedisBackend {
  backend: Backend;
  traits: Traits;
  port: ScriptPort;
  sender: Sender;
}

/** Gives the name of a key or a channel. */
export function namer(prefix: string): (key: string) => string {
  const opening = `${escapeUnits(prefix, UNSAFE)}{`;
  return (key) => `${opening}${escapeUnits(key, UNSAFE)}}`;
}

export function redisBackend(
  settings: StoreSettings & { probe?: boolean },
  use: Use<Transport>,
): RedisBackend {
  const nameOf = namer(settings.prefix);
  const sender = new Sender(use, settings.requestTimeout);
  const gatherer = new Gatherer(use, sender, settings.probe === false ? undefined : nameOf);
  /** For what takes several requests, or is not part of a call to the store. */
  const requests = new Requests(settings);
  const clocks = new Map<unknown, ServerClock>();

  const command = <T>(args: string[], read: Read<T>): Promise<T> =>
    sender.send((transport) => transport.command(args), read);
  const evaluate = <T>(script: Script, key: string, args: string[], read: Read<T>): Promise<T> =>
    sender.send({ script, keys: [nameOf(key)], args }, read);
  const expiry = (ttl: number | undefined): string[] => (ttl ? ["PX", `${ttl}`] : []);

  const runUnlessEvicting = (
    script: Script,
    key: string,
    keys: string[],
    args: string[],
  ): Promise<string[]> =>
    use((transport) =>
      unlessEvicting(transport, { name: settings.name, key }, script, (asking) =>
        sender.send({ script: asking, keys, args }, readValues),
      ),
    );

  /** For the features that have no script of their own. */
  const refuseIfEvicting = (key: string): Promise<void> =>
    requests.send("read", key, async () => {
      if (keepsItsKeys(use.driver)) return;
      await runUnlessEvicting(NOTHING, key, [nameOf(key)], []).catch((error) => {
        // A user who only reads may have no right to run scripts. Any other refusal meets the feature's own read.
        if (!isDeclined(error)) throw error;
      });
    });

  function clockOf(key: string, transport: Transport): ServerClock {
    const server = transport.serverOf?.(nameOf(key));
    const known = clocks.get(server);
    if (known) return known;
    if (clocks.size >= MAX_CLOCKS) clocks.clear();
    const clock = serverClock(() => evaluate(TIME, key, [], readTime), 1);
    clocks.set(server, clock);
    return clock;
  }

  /** Yields each page of one server's keys that match. */
  async function* pagesOf(scan: Scanner, prefix: string, pattern: string): AsyncGenerator<string[]> {
    const isRepeat = repeatFinder();
    let pages = 0;
    const nextPage = (cursor: string): Promise<ReturnType<typeof readPage>> => {
      if (isRepeat(cursor) || ++pages > MAX_PAGES) {
        throw new AdapterError("does not end its scan. Check any proxy between it and the client");
      }
      return sender.send(() => scan(cursor, pattern), readPage);
    };
    let cursor = "0";
    do {
      const page = await requests.send("list", prefix, nextPage, cursor);
      yield page.names;
      cursor = page.cursor;
    } while (cursor !== "0");
  }

  function native(script: Script, key: string, siblings: string[], given: string[]): Promise<string[]> {
    if (!script.source) throw new UnsupportedError(OTHER_RELEASE);
    const name = nameOf(key);
    const keys = [name];
    for (const sibling of siblings) keys.push(`${name}:${sibling}`);
    const args = script.takesSeveralRequests ? given : given.map(pack);
    if (script.isDurable && !settings.allowEviction && !keepsItsKeys(use.driver))
      return runUnlessEvicting(script, key, keys, args);
    if (script.takesSeveralRequests && (gatherer.isBusy || use.driver?.isBilled))
      return gatherer.add({ script, keys, args }).then((reply = "") => [reply]);
    return sender.send({ script, keys, args }, readValues);
  }

  const backend: Backend = {
    ...settings,
    get(key) {
      const name = nameOf(key);
      if (gatherer.isBusy) return gatherer.add({ keys: [name], args: [] });
      return sender.send(
        (transport) => transport.command(["GET", name]),
        // That is the value, or the command is waiting in a MULTI. The list that answers a batch tells them apart.
        (reply) => (reply === QUEUED ? gatherer.add({ keys: [name], args: [] }) : readValueOrNil(reply)),
      );
    },
    set: (key, value, ttl) => command(["SET", nameOf(key), pack(value), ...expiry(ttl)], readOk),
    delete: (key) => command(["DEL", nameOf(key)], readAny),
    setNX: (key, value, ttl) => command(["SET", nameOf(key), pack(value), "NX", ...expiry(ttl)], readOkOrNil),
    compareAndSwap: (key, expected, value, ttl) =>
      evaluate(COMPARE_AND_SWAP, key, [pack(expected), pack(value), `${ttl ?? ""}`], readYes),
    compareAndDelete: (key, expected) => evaluate(COMPARE_AND_DELETE, key, [pack(expected)], readYes),
    expire(key, ttl, expected) {
      const args = [ttl === Infinity ? "" : `${ttl}`, ...(expected === undefined ? [] : [pack(expected)])];
      return evaluate(EXPIRE, key, args, readYes);
    },
    now: (key) =>
      use.driver ? clockOf(key, use.driver).read() : use(async (transport) => clockOf(key, transport).read()),

    native,

    async *list(prefix) {
      const { keyPrefix = "", scanners } = await requests.send("list", prefix, () =>
        use(async (transport) => ({
          keyPrefix: transport.keyPrefix,
          scanners: await transport.scanners().catch((error) => Promise.reject(asRefusal(error))),
        })),
      );
      const start = keyPrefix + nameOf("").slice(0, -1);
      const pattern = `${(start + escapeUnits(prefix, UNSAFE)).replace(/[\\*?[\]]/g, "\\$&")}*}`;
      // When the server's table shrinks, a scan gives the keys of its latest buckets again.
      const isRepeat = repeatFinder();
      for (const scan of scanners) {
        for await (const names of pagesOf(scan, prefix, pattern)) {
          for (const name of names) if (!isRepeat(name)) yield unescapeUnits(name.slice(start.length, -1));
        }
      }
    },
  };
  const serverOf = (key: string): unknown => use.driver?.serverOf?.(nameOf(key));
  const traits = { isScripted: true, serverOf, ...(!settings.allowEviction && { refuseIfEvicting }) };
  const port: ScriptPort = {
    kind: "script",
    run: native,
    readsByScript: false,
    clockOf: (key) => use.driver && clockOf(key, use.driver),
  };
  return { backend, traits, port, sender };
}
