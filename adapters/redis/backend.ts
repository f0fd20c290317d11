/**
 * The Store on anything that speaks Redis. Redis and Upstash store the same bytes, so a TCP client and a
 * REST client of one database share their locks and caches.
 *
 * A key is `<prefix>{<key>}`, with braces inside either part escaped. So prefixes cannot collide, and a
 * script's sibling keys, `<prefix>{<key>}:<sibling>`, share the key's cluster slot.
 */

import { UNLESS_IT_EVICTS } from "../../src/store/durable.ts";
import type { Backend } from "../../src/store/guard.ts";
import { Refusal, request, type Verb } from "../../src/store/request.ts";
import type { Traits } from "../../src/store/traits.ts";
import { escapeUnits, unescapeUnits } from "../../src/support/escape.ts";
import type { StoreSettings, Use } from "../shared/adapter.ts";
import { type ServerClock, serverClock } from "../shared/server-clock.ts";
import { pack } from "../shared/text.ts";
import { reads, scriptRequests } from "./batches.ts";
import { isDeclined, unlessEvicting } from "./eviction.ts";
import { Gatherer } from "./gather.ts";
import { asking } from "./lua/eviction.ts";
import { scripts } from "./lua/scripts.ts";
import { workScripts } from "./lua/work.ts";
import { readAny, readOk, readOkOrNil, readPage, readTime, readValues, readYes } from "./replies.ts";
import { type Ask, asker, asRefusal, type RedisRequest } from "./requests.ts";
import { type Scanner, scriptRunner, type Transport } from "./transport.ts";

const UNSAFE = /[%{}"\0\ud800-\udfff\ufeff]/g;
const ONLY_SERVER = "the only server";
const MAX_CLOCKS = 256;
/** A page covers about 1,000 keys, and a server holds at most 2^32. */
const MAX_PAGES = 5_000_000;

type Read<Result> = RedisRequest<Result>["read"];

/** The name of a key or a channel. */
export function namer(prefix: string): (key: string) => string {
  const opening = `${escapeUnits(prefix, UNSAFE)}{`;
  return (key) => `${opening}${escapeUnits(key, UNSAFE)}}`;
}

export function redisBackend(
  settings: StoreSettings,
  use: Use<Transport>,
): { backend: Backend; traits: Traits } {
  const nameOf = namer(settings.prefix);
  const run = scriptRunner(scripts);
  const askAtOnce = asker(settings, use);
  const reading = new Gatherer(use, reads(askAtOnce));
  const gatherers = {
    gate: new Gatherer(use, scriptRequests("gate", askAtOnce, run, nameOf)),
    throttle: new Gatherer(use, scriptRequests("throttle", askAtOnce, run, nameOf)),
  };
  // A read does not see a write that was called after it.
  const ask: Ask = (sent) => {
    reading.flush();
    return askAtOnce(sent);
  };
  const clocks = new Map<unknown, ServerClock>();

  const command = <T>(verb: Verb, key: string, args: string[], read: Read<T>): Promise<T> =>
    ask({ verb, key, send: (transport) => transport.command(args), read });
  const evaluate = <T>(verb: Verb, key: string, script: string, args: string[], read: Read<T>): Promise<T> =>
    ask({ verb, key, script, send: (transport) => run(transport, script, [nameOf(key)], args), read });
  const expiry = (ttl: number | undefined): string[] => (ttl ? ["PX", `${ttl}`] : []);

  const runScript = (
    verb: Verb,
    script: string,
    key: string,
    keys: string[],
    args: string[],
  ): Promise<string[]> =>
    ask({
      verb,
      key,
      script,
      send: (transport) => run(transport, script, keys, args.map(pack)),
      read: readValues,
    });

  const runDurable: typeof runScript = (verb, script, key, keys, args) =>
    use((transport) =>
      unlessEvicting(settings, transport, key, ({ asks }) =>
        runScript(verb, asks ? asking(script) : script, key, keys, args),
      ),
    );

  /** For the features that have no script of their own. */
  const refuseIfEvicting = (key: string): Promise<void> =>
    request(settings, "read", key, async () => {
      const send = async ({ asks }: { asks: boolean }): Promise<string[]> =>
        asks ? runScript("read", asking("nothing"), key, [nameOf(key)], []) : [];
      await use((transport) => unlessEvicting(settings, transport, key, send)).catch((error) => {
        // A user who only reads may have no right to run scripts. Any other refusal meets the feature's own read.
        if (!isDeclined(error)) throw error;
      });
    });

  /** Yields each page of one server's keys that match. */
  async function* pagesOf(scan: Scanner, prefix: string, pattern: string): AsyncGenerator<string[]> {
    const cursors = new Set<string>();
    const nextPage = async (cursor: string): Promise<ReturnType<typeof readPage>> => {
      if (cursors.has(cursor) || cursors.size >= MAX_PAGES) {
        throw new Refusal("does not end its scan. Check any proxy between it and the client");
      }
      cursors.add(cursor);
      return ask({ verb: "list", key: prefix, send: () => scan(cursor, pattern), read: readPage });
    };
    let cursor = "0";
    do {
      const page = await request(settings, "list", prefix, () => nextPage(cursor));
      yield page.names;
      cursor = page.cursor;
    } while (cursor !== "0");
  }

  const backend: Backend = {
    ...settings,
    get(key) {
      const name = nameOf(key);
      return reading.send({ key, name, size: name.length });
    },
    set: (key, value, ttl) =>
      command("write", key, ["SET", nameOf(key), pack(value), ...expiry(ttl)], readOk),
    delete: (key) => command("write", key, ["DEL", nameOf(key)], readAny),
    setNX: (key, value, ttl) =>
      command("write", key, ["SET", nameOf(key), pack(value), "NX", ...expiry(ttl)], readOkOrNil),
    compareAndSwap: (key, expected, value, ttl) =>
      evaluate("write", key, "compareAndSwap", [pack(expected), pack(value), `${ttl ?? ""}`], readYes),
    compareAndDelete: (key, expected) =>
      evaluate("write", key, "compareAndDelete", [pack(expected)], readYes),
    expire(key, ttl, expected) {
      const args = [ttl === Infinity ? "" : `${ttl}`, ...(expected === undefined ? [] : [pack(expected)])];
      return evaluate("write", key, "expire", args, readYes);
    },

    now: (key) =>
      use((transport) => {
        const server = transport.serverOf ? transport.serverOf(nameOf(key)) : ONLY_SERVER;
        const clock =
          clocks.get(server) ??
          serverClock(() => evaluate("read the clock for", key, "time", [], readTime), 1);
        if (clocks.size >= MAX_CLOCKS) clocks.clear();
        clocks.set(server, clock);
        return clock.read();
      }),
    // A cluster's clocks go by the names of its servers, so it has none here.
    peekNow: () => clocks.get(ONLY_SERVER)?.peek(),

    native(script, key, siblings, args) {
      const name = nameOf(key);
      const beside = siblings.map((sibling) => `${name}:${escapeUnits(sibling, UNSAFE)}`);
      if (script === "gate" || script === "throttle") {
        const text = args.join(" ");
        return gatherers[script].send({
          key,
          name,
          siblings: beside,
          text,
          size: name.length * 4 + text.length,
        });
      }
      const mustLast = args.at(-1) === UNLESS_IT_EVICTS && script in workScripts;
      const send = mustLast && !settings.allowEviction ? runDurable : runScript;
      return send("write", script, key, [name, ...beside], mustLast ? args.slice(0, -1) : args);
    },

    async *list(prefix) {
      const { keyPrefix = "", scanners } = await request(settings, "list", prefix, () =>
        use(async (transport) => ({
          keyPrefix: transport.keyPrefix,
          scanners: await transport.scanners().catch((error) => Promise.reject(asRefusal(error))),
        })),
      );
      const opening = keyPrefix + nameOf("").slice(0, -1);
      const pattern = `${(opening + escapeUnits(prefix, UNSAFE)).replace(/[\\*?[\]]/g, "\\$&")}*}`;
      // A scan may give a key twice.
      const seen = new Set<string>();
      for (const scan of scanners) {
        for await (const names of pagesOf(scan, prefix, pattern)) {
          for (const name of names) {
            if (!seen.has(name)) yield unescapeUnits(name.slice(opening.length, -1));
            seen.add(name);
          }
        }
      }
    },
  };
  return { backend, traits: { isScripted: true, ...(!settings.allowEviction && { refuseIfEvicting }) } };
}
