/** What a bundled adapter hands to `createStore`: the contract's operations, some facts, and perhaps a port. */

import type { Outcome } from "../core/batcher.ts";
import type { Stopwatch } from "../core/clock.ts";
import type { Guesses } from "./guesses.ts";
import type { Script } from "./lua.ts";
import type { Machine } from "./machine.ts";
import type { Found } from "./sql.ts";
import type { ClockBounds, Store } from "./store.ts";

/** A store before its guard. Its errors are the client's own, or an `AdapterError`. */
export interface Backend extends Omit<Store, "now" | "oncelyTraits"> {
  /** It answers at once if that takes no request. Every cache hit reads the clock, and this spares it a deadline. */
  now(key: string): ClockBounds | Promise<ClockBounds>;
}

/**
 * How a store changes a record in fewer round trips than by a read and a swap. It leaves the same records, so callers
 * with and without it can share a key. A port belongs to the very object that the adapter made: a wrapper around that
 * goes the long way, and so sees every call.
 *
 * A machine's Lua goes through `native` instead. It keeps records of its own, so a wrapper has to pass that on.
 */
export type Port = InPlacePort | HostPort | SqlPort | ScriptPort;

/** For a store that runs Lua, and scripts that do what several of its plain operations would. */
export interface ScriptPort {
  kind: "script";
  /** As `native`, before its guard. */
  run(script: Script, key: string, siblings: string[], args: string[]): Promise<string[]>;
  /** Whether even a plain read is a script there, and each command is billed. */
  readsByScript: boolean;
  /** That of the server that has `key`. Nothing until there is a client. */
  clockOf(key: string): KnownClock | undefined;
  /** For a client on a socket: resolves once it has written the requests that have been made so far. */
  whenSent?(): Promise<void>;
  /** Present where each command is billed. */
  plain?: PlainCommands;
}

/** Each is one command, and no script. A replica that lags may answer the first two. */
export interface PlainCommands {
  get(key: string): Promise<string | undefined>;
  /** How many come before `member` in a sorted set. */
  rank(key: string, sibling: string, member: string): Promise<number | undefined>;
  /** Sets a field of a hash, and resolves to whether it was there. If it was not, it is deleted again. */
  replaceField(key: string, sibling: string, field: string, value: string): Promise<boolean>;
}

/** What is known of a server's clock without a request. */
export interface KnownClock {
  /** What `now` would answer at once. */
  recent(): ClockBounds | undefined;
  /** By the last reading, however old. These bounds are as sure, and may be far apart. */
  rough(): ClockBounds | undefined;
  /** Takes in a time that has just come with a reply. `sinceSent` was started before its request. */
  note(time: number, sinceSent: Stopwatch): void;
}

/** For a store in this process's memory, which steps a state where it lies, without parsing and printing it. */
export interface InPlacePort {
  kind: "in place";
  step<State, Input, Result>(machine: Machine<State, Input, Result>, key: string, input: Input): Result;
}

/** For a store that runs machines itself, and knows each by its name. */
export interface HostPort {
  kind: "host";
  step: Host;
}

/** Resolves to nothing, or to what it has read, if it leaves these steps to a swap, as for an unknown machine. */
export type Host = (steps: HostedSteps) => Promise<Outcome<unknown>[] | Found | undefined>;

/** For a SQL database, which steps some machines inside one statement. */
export interface SqlPort {
  kind: "sql";
  /** By the machine's name. */
  hosts: Record<string, Host>;
  guessing?: Guessing;
}

/** The steps of several calls on one key. All of it is plain data. */
export interface HostedSteps {
  /** The machine's name. */
  machine: string;
  key: string;
  inputs: unknown[];
  /** A resend has the same writer and serial, and gets the first answer. */
  writer: string;
  serial: number;
  /** Whether an earlier copy may have arrived, or may yet. */
  isResend: boolean;
}

/** For a store that can refuse a write which comes late. A step there is tried on a guess, without a read. */
export interface Guessing {
  guesses: Guesses;
  /** Resolves to whether the key was as expected. */
  swap(write: TimedSwap): Promise<boolean>;
  /** By the name of a machine whose host does only some of its steps: whether to ask that, or to swap at once. */
  isWorthAsking?: Record<string, (key: string, inputs: unknown[]) => boolean>;
}

export interface TimedSwap {
  key: string;
  /** Nothing if the key must be missing. */
  expected: string | undefined;
  value: string;
  ttl: number;
  /** A missing key is made only while the store's clock is short of this. */
  before: number;
  /** Whether it is its step's first request. Any other finishes what a read has begun. */
  isGuess: boolean;
}
