/**
 * Whether a gate's request goes by its statement, or by a swap. Either is correct, so this is only about speed.
 *
 * The statement is one round trip for a free lock, whoever wrote the row last. A swap on a right guess is one too, for
 * any request, and costs the server several times less to plan. So a swap gets the gates that were last seen busy, and
 * all of them while this process takes lock after lock that no other touches.
 */
import { monotonic } from "../../src/core/clock.ts";
import { type GateState, gate } from "../../src/lock/gate/machine.ts";
import type { AcquireRequest, GateRequest } from "../../src/lock/gate/requests.ts";
import { isFreeLockRequest, suitsStatement } from "../../src/lock/gate/sql.ts";
import type { Guesses } from "../../src/store/guesses.ts";
import { type MachineRecord, parseRecord } from "../../src/store/machine-record.ts";

/** After so many locks in a row, the two round trips that a wrong guess costs have been paid for. */
const LOCKS_BEFORE_GUESSING = 32;
/** What was seen longer ago than this says little about what others are doing now. */
const RECENT_MS = 1000;

/** A swap names what is wrong with any other. */
function soundRecordIn(key: string, text: string): MachineRecord<GateState> | undefined {
  try {
    return parseRecord(gate, key, text);
  } catch {
    return undefined;
  }
}

/** The choices of one store. */
export class GateChoice {
  readonly #guesses: Guesses;
  readonly #readsAsItSteps: boolean;
  /** How many locks in a row had no other writer, each soon after the one before. */
  #locksAlone = 0;
  #lastReleaseAt = -Infinity;

  /** `readsAsItSteps` says whether a statement that writes nothing gives the row, and so serves as a swap's read. */
  constructor(guesses: Guesses, { readsAsItSteps }: { readsAsItSteps: boolean }) {
    this.#guesses = guesses;
    this.#readsAsItSteps = readsAsItSteps;
  }

  /** Call it once for each batch. `time` is about that of the server. */
  prefersStatement(key: string, requests: GateRequest[], time: number): boolean {
    const [request] = requests;
    if (!request || requests.length > 1 || !isFreeLockRequest(request)) return false;
    const { text, age, wasSurprise } = this.#guesses.lastSeen(key);
    const hasGuess = !!this.#guesses.of(key);
    const record = text === undefined ? { receipts: [] } : soundRecordIn(key, text);
    if (!record || record.dropped !== undefined) return false;

    const isAlone = !wasSurprise && record.receipts.length <= 1;
    if (request.op === "release") this.#onRelease(isAlone && text !== undefined);
    if (isAlone && this.#isGuessing()) return false;
    if (text === undefined) return hasGuess || this.#readsAsItSteps;
    if (suitsStatement(request, record.state, time)) return true;
    if (request.op === "release" || age < RECENT_MS) return false;
    return this.#mayHaveComeFree(request, record.state, { time, hasGuess });
  }

  /** For a gate that was busy a while ago. If it still is, the statement must cost no more round trips than a swap. */
  #mayHaveComeFree(
    request: AcquireRequest,
    state: GateState | undefined,
    { time, hasGuess }: { time: number; hasGuess: boolean },
  ): boolean {
    const bidders = state ? [...state.holders, ...state.waiters] : [];
    if (bidders.some(({ token }) => token === request.token)) return false;
    if (bidders.every(({ deadline }) => deadline <= time)) return true;
    if (!this.#readsAsItSteps) return false;
    // A swap begins with a read if it has no guess, or has nothing to write on its guess.
    return !hasGuess || gate.step(state, { earliest: time, latest: time }, request).state === state;
  }

  #onRelease(wasAlone: boolean): void {
    const at = monotonic();
    this.#locksAlone = wasAlone && at - this.#lastReleaseAt < RECENT_MS ? this.#locksAlone + 1 : 0;
    this.#lastReleaseAt = at;
  }

  #isGuessing(): boolean {
    return this.#locksAlone >= LOCKS_BEFORE_GUESSING && monotonic() - this.#lastReleaseAt < RECENT_MS;
  }
}
