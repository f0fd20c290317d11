/** A counter's sums in the store. Keys here are in their stored form. */

import { shardOf, storeKey } from "../core/escape.ts";
import type { Session } from "../store/session.ts";
import { type Ask, operate } from "../work/operations.ts";
import { roomIn } from "../work/stored-text.ts";
import { counterLua } from "./lua.ts";
import { type CounterOperations, counterSteps } from "./machine.ts";

/** A compare-and-swap rewrites a whole record, so there the keys are spread. Stored data depends on it. */
const SHARDS = 32;
/** What the store is told for a delay of `Infinity`, which JSON cannot hold. */
const MAX_STORED_DELAY_MS = 1e15;

export interface Shard {
  ask: Ask<CounterOperations>;
}

export class Sums {
  readonly session: Session;
  readonly name: string;
  readonly shards: Shard[];
  readonly storedDelay: number;
  readonly #room: number;

  constructor(session: Session, name: string, delay: number) {
    this.session = session;
    this.name = name;
    this.shards = Array.from({ length: session.store.native ? 1 : SHARDS }, (_, at) => ({
      ask: operate(session, counterSteps, storeKey("counter", name, `${at}`), counterLua),
    }));
    this.storedDelay = Math.ceil(Math.min(delay, MAX_STORED_DELAY_MS));
    this.#room = roomIn(session.store);
  }

  shardOf(key: string): Shard {
    return this.shards[shardOf(key, this.shards.length)] as Shard;
  }

  add({ ask }: Shard, key: string, delta: number): Promise<"added" | "unsafe" | "full"> {
    return ask("add", delta, key, this.storedDelay, this.#room);
  }
}
