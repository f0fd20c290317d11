/** A SQL database across a network, where each statement is a round trip, and so they are made few. */

import { checkSize } from "../../src/store/guard.ts";
import { Guesses } from "../../src/store/guesses.ts";
import { request } from "../../src/store/request.ts";
import type { PromptWrites } from "../../src/store/shortcuts.ts";
import { ignore } from "../../src/support/waiting.ts";
import type { StoreSettings } from "../shared/adapter.ts";
import { batchedByTick } from "../shared/same-tick.ts";
import { serverClock } from "../shared/server-clock.ts";
import { unpack } from "../shared/text.ts";
import { printable, type Rows, type SqlBackend, sqlBackend } from "./backend.ts";

/** No key is empty, so `getMany` gives the time under this one. */
const CLOCK = "";
/** A statement reads up to 50 keys, and fewer if they are long. */
const MOST_KEYS = 50;
const MOST_CHARACTERS = 50_000;

/** The reads of one tick share a statement. A reading of the clock is reused, and travels with a read. */
export function remoteBackend(settings: StoreSettings, rows: Rows): SqlBackend {
  const read = batchedByTick<string, string | undefined>({
    weightOf: (key) => Math.max(1 / MOST_KEYS, key.length / MOST_CHARACTERS),
    async send(keys) {
      const [first] = keys;
      if (first && keys.length === 1) return [await rows.get(first)];
      // A renewal may be waiting for the time.
      const purpose = keys.includes(CLOCK) ? "keep" : "start";
      if (keys.length === 1) return (await rows.query("now", {}, purpose)).map(([time]) => String(time));
      const stored = keys.map(printable);
      const found = await rows.query("getMany", { keys: JSON.stringify(stored) }, purpose);
      const values = new Map(found.map(([key, value]) => [key, unpack(String(value))]));
      return stored.map((key) => values.get(key));
    },
  });
  const clock = serverClock(async () => Number(await read(CLOCK)), 1);

  return {
    ...sqlBackend(settings, rows),
    get(key) {
      // Whoever reads a record mostly asks for the time next.
      if (!clock.peek()) clock.read().catch(ignore);
      return read(key);
    },
    now: clock.read,
    peekNow: clock.peek,
  };
}

/** The writes by which a step of a lock, a counter or any other machine mostly takes one statement. */
export function promptWrites(
  settings: StoreSettings,
  rows: Rows,
  isRowLocked: PromptWrites["isRowLocked"] = () => false,
): PromptWrites {
  return {
    guesses: new Guesses(),
    isRowLocked,
    async write({ key, expected, value, ttl, before, isGuess }) {
      checkSize(settings, key, value);
      const statement = expected === undefined ? "createPromptly" : "swapPromptly";
      const values = { expected, value, ttl: Math.ceil(ttl), before };
      return request(settings, "write", key, () =>
        rows.change(statement, key, values, isGuess ? "start" : "finish"),
      );
    },
  };
}
