/**
 * What some bundled adapters offer beyond the `Store` contract, to step a machine in fewer round trips.
 *
 * A shortcut leaves the same records as `apply` does by compare-and-swap, so callers with and without it can
 * share a key. It belongs to the very object that the adapter made: a wrapper around that goes the long way,
 * and so sees every call.
 */
import type { Guesses } from "./guesses.ts";
import type { Outcome } from "./lanes.ts";
import { REQUEST_TIMEOUT } from "./request.ts";
import type { Store } from "./store.ts";

export interface PromptWrite {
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

/** How soon after its clock was read a write must land, to make a record. Every record lasts at least this long. */
export const PROMPTLY: number = REQUEST_TIMEOUT;

/** For a store that can refuse a write which comes late. A step there is tried on a guess, without a read. */
export interface PromptWrites {
  guesses: Guesses;
  /** Resolves to whether the key was as expected. */
  write(write: PromptWrite): Promise<boolean>;
  /** Whether a write has failed as a user's transaction is keeping the record as it is. */
  isRowLocked(error: unknown): boolean;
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

/** For a store that runs machines itself. It resolves to nothing if it does not know this one. */
export type Host = (steps: HostedSteps) => Promise<Outcome<unknown>[] | undefined>;

export interface Shortcuts {
  prompt?: PromptWrites;
  host?: Host;
}

/** By the store that its adapter returned. */
export const shortcutsOf: WeakMap<Store, Shortcuts> = /* @__PURE__ */ new WeakMap();
