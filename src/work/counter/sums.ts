/** A counter's sums in the store, and the flush of one key. Keys here are in their stored form. */
import { hasScripts, type Store } from "../../store/store.ts";
import { stopwatch } from "../../support/clock.ts";
import { shardOf, storeKey } from "../../support/escape.ts";
import { emit } from "../../support/events.ts";
import { uniqueId } from "../../support/ids.ts";
import { KeptTerm } from "../../support/kept-term.ts";
import { givingBackIfLost } from "../../support/resend.ts";
import { type Ask, operate } from "../operations.ts";
import { fromStored, roomIn } from "../stored-text.ts";
import { type CounterOperations, counterSteps } from "./steps.ts";
import type { CounterOptions } from "./types.ts";

/** A compare-and-swap rewrites a whole record, so there the keys are spread. Stored data depends on it. */
const SHARDS = 32;
/** What the store is told for a delay of `Infinity`, which JSON cannot hold. */
const LONGEST_STORED_DELAY = 1e15;

export interface Shard {
  ask: Ask<CounterOperations>;
}

interface SumSettings extends Pick<CounterOptions, "flush" | "afterFlush" | "onEvent"> {
  delay: number;
  leaseTtl: number;
}

export class Sums {
  readonly shards: Shard[];
  readonly #name: string;
  readonly #settings: SumSettings;
  readonly #storedDelay: number;
  readonly #room: number;

  constructor(store: Store, name: string, settings: SumSettings) {
    this.shards = Array.from({ length: hasScripts(store) ? 1 : SHARDS }, (_, at) => ({
      ask: operate(store, counterSteps, storeKey("counter", name, `${at}`)),
    }));
    this.#name = name;
    this.#settings = settings;
    this.#storedDelay = Math.ceil(Math.min(settings.delay, LONGEST_STORED_DELAY));
    this.#room = roomIn(store);
  }

  shardOf(key: string): Shard {
    return this.shards[shardOf(key, this.shards.length)] as Shard;
  }

  add({ ask }: Shard, key: string, delta: number): Promise<"added" | "unsafe" | "full"> {
    return ask("add", delta, key, this.#storedDelay, this.#room);
  }

  /** Hands over a batch that was left unfinished, if there is one, and then the sum. Resolves to how many. */
  async flush(key: string, when: "ifDue" | "now"): Promise<number> {
    const { flush, afterFlush, leaseTtl, onEvent } = this.#settings;
    const { ask } = this.shardOf(key);
    const token = uniqueId();
    const length = Math.ceil(leaseTtl);
    const age = stopwatch();
    const taken = await givingBackIfLost(ask("take", key, token, length, when), length, () =>
      ask("fail", key, token, 0),
    );
    if (!taken) return 0;
    const { batchId, delta } = taken;
    const batch = { key: fromStored(key), delta, batchId };
    const term = new KeptTerm({
      name: this.#name,
      length,
      age,
      renew: () => ask("renew", key, token, length),
    });
    const giveBack = (): Promise<boolean> => ask("fail", key, token, this.#storedDelay);
    await term.keepDuring(() => flush(batch), giveBack);
    const tellAfterFlush = async (): Promise<unknown> => afterFlush?.(batch);
    const isFinished = await term.end(async ({ isResend }) => {
      const hasFinished = await ask("finish", key, batchId);
      // Nobody waits for a resend, so it calls the hook itself.
      if (hasFinished && isResend)
        tellAfterFlush().catch((error) => emit(onEvent, { type: "error", key: batch.key, error }));
      return hasFinished;
    });
    if (isFinished) await tellAfterFlush();
    const wasLeftOver = batchId !== token;
    return wasLeftOver ? 1 + (await this.flush(key, when)) : 1;
  }
}
