/** What each way of stepping a machine is given. */
import type { Port } from "./backend.ts";
import type { Durability } from "./durable.ts";
import type { Guesses } from "./guesses.ts";
import type { Machine } from "./machine.ts";
import type { Writer } from "./receipts.ts";
import type { Requests } from "./request.ts";
import type { Store } from "./store.ts";
import type { Search } from "./wrapped.ts";

/** The steps of several calls on one key. */
export interface Batch<State, Input, Result> {
  machine: Machine<State, Input, Result>;
  key: string;
  inputs: Input[];
  writer: Writer;
}

/** The part of a session that a batch needs. */
export interface StoreAccess {
  /** For single requests, each of which is sent once. */
  readonly store: Store;
  readonly port: Port | undefined;
  readonly requests: Requests;
  readonly search: Search;
  readonly durability: Durability;
  readonly guesses: Guesses;
  /** For how many milliseconds a call tries again after transient faults: as long as one request may take. */
  readonly patience: number;
  /** See `horizonOf`. */
  readonly horizon: number;
}
