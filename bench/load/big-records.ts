// Many concurrent calls on one large record, which are folded into one compare-and-swap.
import { equal } from "node:assert/strict";
import { createBatchQueue, createClaims, createCounter, type Store } from "../../mod.ts";
import { shardOf } from "../../src/core/escape.ts";
import { connect } from "../../test/fixtures/clients.ts";
import type { LoadRow } from "./row.ts";
import { longestStall } from "./stall.ts";

const SHARDS = 32;
const unit = "ms of the event loop's longest stall";

function onNats(measure: (size: number, store: Store) => Promise<number>): LoadRow["measure"] {
  return async (size, urls) => {
    const { store, close } = await connect(`${urls.nats}/${crypto.randomUUID()}`);
    return measure(size, store({ requestTimeout: "1m" })).finally(close);
  };
}

/** Short keys that all lie in one of a counter's or a scope's records. */
function keysOfOneShard(count: number): string[] {
  const keys: string[] = [];
  for (let at = 0; keys.length < count; at++) if (shardOf(`${at}`, SHARDS) === 0) keys.push(`${at}`);
  return keys;
}

export const queueAdds: LoadRow = {
  label: "n concurrent adds to a NATS queue of 40n",
  usualSize: 100,
  unit,
  measure: onNats(async (size, store) => {
    const queue = createBatchQueue(store, "load");
    const items = Array.from({ length: 41 * size }, (_, at) => `item:${at}`);
    await queue.add(items.slice(size));
    const stall = await longestStall(() =>
      Promise.all(items.slice(0, size).map((item) => queue.add([item]))),
    );
    equal((await queue.peek()).length, items.length);
    return stall;
  }),
};

export const counterAdds: LoadRow = {
  label: "n concurrent adds to a NATS counter's shard of 4n keys",
  usualSize: 100,
  unit,
  measure: onNats(async (size, store) => {
    const counter = createCounter(store, "load", { flush() {}, delay: Infinity });
    const keys = keysOfOneShard(5 * size);
    const addAll = (some: string[]) => Promise.all(some.map((key) => counter.add(key)));
    await addAll(keys.slice(size));
    const stall = await longestStall(() => addAll(keys.slice(0, size)));
    equal(await counter.pending(keys[0] as string), 1);
    return stall;
  }),
};

export const newClaims: LoadRow = {
  label: "n concurrent claims in a NATS scope's shard of 8n",
  usualSize: 100,
  unit,
  measure: onNats(async (size, store) => {
    const claims = createClaims(store, "load");
    const values = keysOfOneShard(9 * size);
    const claimAll = (some: string[]) => Promise.all(some.map((value) => claims.claim(value, 1)));
    await claimAll(values.slice(size));
    const stall = await longestStall(() => claimAll(values.slice(0, size)));
    equal((await claims.list()).length, values.length);
    return stall;
  }),
};
