/** A counter's sums in the store. Keys here are in their stored form. */
import { hasScripts, type Store } from "../../store/store.ts";
import { shardOf, storeKey } from "../../support/escape.ts";
import { type Ask, operate } from "../operations.ts";
import { roomIn } from "../stored-text.ts";
import { type CounterOperations, counterSteps } from "./steps.ts";

/** A compare-and-swap rewrites a whole record, so there the keys are spread. Stored data depends on it. */
const SHARDS = 32;
/** What the store is told for a delay of `Infinity`, which JSON cannot hold. */
const LONGEST_STORED_DELAY = 1e15;

export interface Shard {
  ask: Ask<CounterOperations>;
}

export class Sums {
  readonly store: Store;
  readonly name: string;
  readonly shards: Shard[];
  readonly storedDelay: number;
  readonly #room: number;

  constructor(store: Store, name: string, delay: number) {
    this.store = store;
    this.name = name;
    this.shards = Array.from({ length: hasScripts(store) ? 1 : SHARDS }, (_, at) => ({
      ask: operate(store, counterSteps, storeKey("counter", name, `${at}`)),
    }));
    this.storedDelay = Math.ceil(Math.min(delay, LONGEST_STORED_DELAY));
    this.#room = roomIn(store);
  }

  shardOf(key: string): Shard {
    return this.shards[shardOf(key, this.shards.length)] as Shard;
  }

  add({ ask }: Shard, key: string, delta: number): Promise<"added" | "unsafe" | "full"> {
    return ask("add", delta, key, this.storedDelay, this.#room);
  }
}
