/** A SQL database across a network, where each statement is a round trip, and so they are made few. */

import { Batcher, type Outcome, succeeded } from "../../src/core/batcher.ts";
import { ignore, isThenable } from "../../src/core/waiting.ts";
import { gate } from "../../src/lock/gate/machine.ts";
import type { GateRequest } from "../../src/lock/gate/requests.ts";
import type { Guessing, SqlPort } from "../../src/store/backend.ts";
import { Guesses } from "../../src/store/guesses.ts";
import { horizonOf } from "../../src/store/receipts.ts";
import type { StoreSettings } from "../shared/adapter.ts";
import { serverClock } from "../shared/server-clock.ts";
import { unpack } from "../shared/text.ts";
import { printable, type Rows, type SqlBackend, sqlBackend } from "./backend.ts";
import { GateHost } from "./gate.ts";
import { GateChoice } from "./gate-choice.ts";
import { statementHosts } from "./throttle.ts";

/** No key is empty, so `getMany` gives the time under this one. */
const CLOCK = "";
/** A statement reads up to 50 keys, and fewer if they are long. */
const MAX_KEYS = 50;
const MAX_CHARACTERS = 50_000;

/** The reads of one tick share a statement. A reading of the clock is reused, and travels with a read. */
export function remoteBackend(settings: StoreSettings, rows: Rows): SqlBackend {
  async function readAll(keys: string[]): Promise<(string | undefined)[]> {
    const [first] = keys;
    if (first && keys.length === 1) return [await rows.get(first)];
    // A renewal may be waiting for the time.
    const purpose = keys.includes(CLOCK) ? "keep" : "start";
    if (keys.length === 1) return (await rows.query("now", {}, purpose)).map(([time]) => String(time));
    const stored = keys.map(printable);
    const found = await rows.query("getMany", { keys: JSON.stringify(stored) }, purpose);
    const values = new Map(found.map(([key, value]) => [key, unpack(String(value))]));
    return stored.map((key) => values.get(key));
  }
  const reads = new Batcher();
  const send = (keys: string[]): Promise<Outcome<string | undefined>[]> => readAll(keys).then(succeeded);
  const read = (key: string): Promise<string | undefined> =>
    reads.add("", key, send, { weight: Math.max(1 / MAX_KEYS, key.length / MAX_CHARACTERS) });
  const clock = serverClock(async () => Number(await read(CLOCK)), 1);

  return {
    ...sqlBackend(settings, rows),
    get(key) {
      // Whoever reads a record mostly asks for the time next.
      const bounds = clock.read();
      if (isThenable(bounds)) bounds.catch(ignore);
      return read(key);
    },
    now: clock.read,
  };
}

/** With this, a step of a lock, a counter or any other machine mostly takes one statement. */
export function remotePort(
  settings: StoreSettings,
  rows: Rows,
  traits: { readsAsItSteps: boolean },
): SqlPort {
  const guessing: Guessing = {
    guesses: new Guesses(),
    swap({ key, expected, value, ttl, before, isGuess }) {
      const statement = expected === undefined ? "createPromptly" : "swapPromptly";
      const values = { expected, value, ttl: Math.ceil(ttl), before };
      return rows.change(statement, key, values, isGuess ? "start" : "finish");
    },
  };
  const gates = new GateHost(rows, guessing, horizonOf(settings));
  const choice = new GateChoice(guessing.guesses, traits);
  const prefersStatement = (key: string, inputs: unknown[]): boolean =>
    choice.prefersStatement(key, inputs as GateRequest[], gates.serverTime);
  return {
    kind: "sql",
    hosts: { ...statementHosts(settings, rows), [`${gate.name}`]: (steps) => gates.step(steps) },
    guessing: { ...guessing, isWorthAsking: { [`${gate.name}`]: prefersStatement } },
  };
}
