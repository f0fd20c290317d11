/** What the Store on Redis needs from a client. */
import { StoreError } from "../../src/core/errors.ts";

/** Resolves to one page of a scan of one server: the next cursor, and a list of keys. */
export type Scanner = (cursor: string, pattern: string) => Promise<unknown>;

/** Replies come unchecked. A string in one may be a Buffer, and a nil is `null`. */
export interface Transport {
  /** Runs `[name, key, ...arguments]` on the key's primary. */
  command(args: string[]): Promise<unknown>;
  /** Does what `MGET` does, on the primary. */
  getMany(keys: string[]): Promise<unknown>;
  /** Runs a script on the primary of its keys: see scripts.ts. */
  runScript(source: string, keys: string[], args: string[], goesWhole?: boolean): Promise<unknown>;
  /** Gives what `runScript` makes of a script before it sends it. Default: the script itself. */
  frame?(source: string): string;
  /** One scanner per primary. */
  scanners(): Promise<Scanner[]>;
  /** The client's own prefix. The transport puts it in front of keys, but not of channels or patterns. */
  keyPrefix?: string;
  /** Names the server that holds a key. Only a cluster has this. */
  serverOf?(key: string): unknown;
  /** Whether it is known, without a probe, that a script may name any keys together. */
  isOneKeyspace?: boolean;
  /** Whether each command is paid for, those in a script too. */
  isBilled?: boolean;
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
  throw new StoreError(message, { cause, isPermanent: true, reason: "closed" });
}
