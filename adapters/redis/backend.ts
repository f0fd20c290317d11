/**
 * The Store on anything that speaks Redis. Redis and Upstash store the same bytes, so a TCP client and a
 * REST client of one database share their locks and caches.
 *
 * A key is `<prefix>{<key>}`, with braces inside either part escaped. So prefixes cannot collide, and a
 * script's sibling keys, `<prefix>{<key>}:<sibling>`, share the key's cluster slot.
 */
import { request } from "../../src/store/request.ts";
import type { ClockBounds, Store } from "../../src/store/store.ts";
import { escapeUnits, unescapeUnits } from "../../src/support/escape.ts";
import type { StoreSettings, Use } from "../shared/adapter.ts";
import { serverClock } from "../shared/server-clock.ts";
import { digest, pack, unpack } from "../shared/text.ts";
import { hasServerCode } from "./errors.ts";
import { scripts } from "./lua/scripts.ts";

/** One page of a scan of one server: the next cursor, and keys. */
export type Scanner = (cursor: string, pattern: string) => Promise<[string, string[]]>;

export interface Transport {
  /** Runs `[name, key, ...arguments]` on the key's primary. A nil reply is `null`. */
  command(args: string[]): Promise<unknown>;
  /** Runs a script, by its SHA-1 if `isCached`, and resolves to its list of strings. */
  evaluate(script: string, isCached: boolean, keys: string[], args: string[]): Promise<string[]>;
  /** Whether to send every script whole, as a hash that the server has lost would fail other calls too. */
  avoidsHashes?: boolean;
  /** Changes a script into what this server is sent. */
  prepare?(source: string): string;
  /** One scanner per primary. */
  scanners(): Promise<Scanner[]>;
  /** The client's own prefix. The transport puts it in front of keys, but not of channels or patterns. */
  keyPrefix?: string;
  /** Names the server that holds a key, where there are several. */
  serverOf?(key: string): unknown;
}

const UNSAFE = /[%{}"\0\ud800-\udfff\ufeff]/g;
const MAX_CLOCKS = 256;

/** The name of a key or a channel. */
export function namer(prefix: string): (key: string) => string {
  const opening = `${escapeUnits(prefix, UNSAFE)}{`;
  return (key) => `${opening}${escapeUnits(key, UNSAFE)}}`;
}

/** Sends a script whole the first time and by its hash after that, until a server turns out not to have it. */
export function scriptRunner(
  sources: Readonly<Record<string, string>>,
): (transport: Transport, name: string, keys: string[], args: string[]) => Promise<string[]> {
  const hashes = new Map<string, string>();
  const sendWhole = async (transport: Transport, name: string, keys: string[], args: string[]) => {
    const plain = sources[name];
    if (plain === undefined) throw new Error(`There is no script named "${name}"`);
    const source = transport.prepare?.(plain) ?? plain;
    const reply = await transport.evaluate(source, false, keys, args);
    if (!hashes.has(name)) hashes.set(name, await digest("SHA-1", source));
    return reply;
  };
  return (transport, name, keys, args) => {
    const hash = hashes.get(name);
    if (!hash || transport.avoidsHashes) return sendWhole(transport, name, keys, args);
    return transport.evaluate(hash, true, keys, args).catch((error) => {
      if (!hasServerCode(error, "NOSCRIPT")) throw error;
      return sendWhole(transport, name, keys, args);
    });
  };
}

export function redisBackend(settings: StoreSettings, use: Use<Transport>): Store {
  const nameOf = namer(settings.prefix);
  const run = scriptRunner(scripts);
  const clocks = new Map<unknown, () => Promise<ClockBounds>>();

  const command = (...args: string[]): Promise<unknown> => use((transport) => transport.command(args));
  const passes = async (script: string, key: string, args: string[]): Promise<boolean> =>
    (await use((transport) => run(transport, script, [nameOf(key)], args))).length > 0;
  const expiry = (ttl: number | undefined): string[] => (ttl ? ["PX", `${ttl}`] : []);

  return {
    ...settings,
    async get(key) {
      const value = await command("GET", nameOf(key));
      return value === null ? undefined : unpack(String(value));
    },
    set: async (key, value, ttl) => void (await command("SET", nameOf(key), pack(value), ...expiry(ttl))),
    delete: async (key) => Number(await command("DEL", nameOf(key))) > 0,
    setNX: async (key, value, ttl) =>
      (await command("SET", nameOf(key), pack(value), "NX", ...expiry(ttl))) !== null,
    compareAndSwap: (key, expected, value, ttl) =>
      passes("compareAndSwap", key, [pack(expected), pack(value), `${ttl ?? ""}`]),
    compareAndDelete: (key, expected) => passes("compareAndDelete", key, [pack(expected)]),
    expire: (key, ttl, expected) =>
      passes("expire", key, [
        ttl === Infinity ? "" : `${ttl}`,
        ...(expected === undefined ? [] : [pack(expected)]),
      ]),

    now: (key) =>
      use((transport) => {
        const name = nameOf(key);
        const server = transport.serverOf?.(name);
        const read = async (): Promise<number> => {
          const [seconds, micros] = await run(transport, "time", [name], []);
          return Number(seconds) * 1000 + Number(micros) / 1000;
        };
        const clock = clocks.get(server) ?? serverClock(read, 1);
        if (clocks.size >= MAX_CLOCKS) clocks.clear();
        clocks.set(server, clock);
        return clock();
      }),

    native(script, key, siblings, args) {
      const name = nameOf(key);
      const keys = [name];
      for (const sibling of siblings) keys.push(`${name}:${escapeUnits(sibling, UNSAFE)}`);
      if (script === "gate")
        return use((transport) => run(transport, script, keys, [args.join(" ")])).then((reply) =>
          (reply[0] as string).split("\n"),
        );
      return use((transport) => run(transport, script, keys, args.map(pack))).then((reply) =>
        reply.map(unpack),
      );
    },

    async *list(prefix) {
      const step = <T>(send: () => Promise<T>): Promise<T> => request(settings, "list", prefix, send);
      const transport = await step(() => use(async (ready) => ready));
      const opening = (transport.keyPrefix ?? "") + nameOf("").slice(0, -1);
      const pattern = `${(opening + escapeUnits(prefix, UNSAFE)).replace(/[\\*?[\]]/g, "\\$&")}*}`;
      // A scan may give a key twice.
      const seen = new Set<string>();
      for (const scan of await step(() => transport.scanners())) {
        let cursor = "0";
        do {
          const [next, names] = await step(() => scan(cursor, pattern));
          for (const name of names) {
            if (!seen.has(name)) yield unescapeUnits(name.slice(opening.length, -1));
            seen.add(name);
          }
          cursor = String(next);
        } while (cursor !== "0");
      }
    },
  };
}
