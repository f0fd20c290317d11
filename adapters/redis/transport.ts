/** What the Store on Redis needs from a client, and how scripts travel over that. */

import { markClosed } from "../../src/store/request.ts";
import { StoreError } from "../../src/support/errors.ts";
import { lasting } from "../../src/support/retry.ts";
import { digest } from "../shared/text.ts";
import { hasServerCode } from "./errors.ts";

/** Resolves to one page of a scan of one server: the next cursor, and a list of keys. */
export type Scanner = (cursor: string, pattern: string) => Promise<unknown>;

/** Replies come unchecked. A string in one may be a Buffer, and a nil is `null`. */
export interface Transport {
  /** Runs `[name, key, ...arguments]` on the key's primary. */
  command(args: string[]): Promise<unknown>;
  /** Does what `MGET` does, on the primary. */
  getMany(keys: string[]): Promise<unknown>;
  /** Runs a script, by its SHA-1 if `isCached`. */
  evaluate(script: string, isCached: boolean, keys: string[], args: string[]): Promise<unknown>;
  /** Whether to send every script whole, as a hash that the server has lost would fail other calls too. */
  avoidsHashes?: boolean;
  /** Changes a script into what this server is sent. A refusal may change that, and the script is then sent anew. */
  prepare?(source: string): string;
  /** As `prepare`, for a script that a full server has refused in that form. */
  prepareForFull?(source: string): string;
  /** One scanner per primary. */
  scanners(): Promise<Scanner[]>;
  /** The client's own prefix. The transport puts it in front of keys, but not of channels or patterns. */
  keyPrefix?: string;
  /** Names the server that holds a key. Only a cluster has this. */
  serverOf?(key: string): unknown;
  /** Whether it is known, without a probe, that a script may name any keys together. */
  isOneKeyspace?: boolean;
  /** For a client that resends after a lost connection: how many connections it has lost so far. */
  losses?: number;
  /** Whether the client may resend a request, and give no sign of it. */
  resendsUnseen?: boolean;
}

/**
 * Fails a call on a client that will send nothing until its owner connects it. The client's own error comes from
 * `ping`, and not from the call itself, so the call is never sent, whatever a version does with a command in this state.
 */
export async function failAsNotConnected(ping: () => Promise<unknown>): Promise<never> {
  let cause: unknown;
  try {
    await ping();
  } catch (error) {
    cause = error;
  }
  const message = "Cannot use the store: the Redis client is not connected. Call its connect() first";
  throw markClosed(lasting(new StoreError(message, { cause })));
}

export type RunScript = (
  transport: Transport,
  name: string,
  keys: string[],
  args: string[],
) => Promise<unknown>;

/** Sends a script whole the first time and by its hash after that, until a server turns out not to have it. */
export function scriptRunner(sources: Readonly<Record<string, string>>): RunScript {
  const hashes = new Map<string, string>();

  const sendToFull = (error: unknown, ...[transport, name, keys, args]: Parameters<RunScript>) => {
    if (!transport.prepareForFull || !hasServerCode(error, "OOM")) throw error;
    return transport.evaluate(transport.prepareForFull(sources[name] ?? ""), false, keys, args);
  };
  const sendWhole: RunScript = async (transport, name, keys, args) => {
    const plain = sources[name];
    if (plain === undefined) throw new Error(`There is no script named "${name}"`);
    const source = transport.prepare?.(plain) ?? plain;
    let reply: unknown;
    try {
      reply = await transport.evaluate(source, false, keys, args);
    } catch (error) {
      // In the old form it cannot have run.
      if (transport.prepare && transport.prepare(plain) !== source)
        return sendWhole(transport, name, keys, args);
      reply = await sendToFull(error, transport, name, keys, args);
    }
    if (!hashes.has(name)) hashes.set(name, await digest("SHA-1", source));
    return reply;
  };
  return (transport, name, keys, args) => {
    const hash = hashes.get(name);
    if (!hash || transport.avoidsHashes) return sendWhole(transport, name, keys, args);
    return transport.evaluate(hash, true, keys, args).catch((error) => {
      if (hasServerCode(error, "NOSCRIPT")) return sendWhole(transport, name, keys, args);
      return sendToFull(error, transport, name, keys, args);
    });
  };
}
