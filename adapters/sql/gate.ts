/**
 * Takes and frees a free lock inside one statement each. So it does not matter who wrote the row last, and nothing has
 * to read the clock first. Any other step of a gate is left to a swap.
 *
 * A swap that comes late meets another version, and fails. A statement would step whatever it meets, so an acquire
 * could land after its own withdrawal. Two things shut it out:
 *
 * - Each later write of this process leaves a receipt with a higher serial, which stays for a horizon.
 * - It is refused if it comes a horizon after it was sent. That goes by the difference between the two clocks at the
 *   last statement. Before the first they are taken to agree, and if the server's is far ahead, a swap does the work.
 */
import type { Outcome } from "../../src/core/batcher.ts";
import { stopwatch } from "../../src/core/clock.ts";
import { type GateState, gate } from "../../src/lock/gate/machine.ts";
import type { GateAnswer, GateResult } from "../../src/lock/gate/requests.ts";
import { type FreeLockRequest, suitsStatement, valuesOf } from "../../src/lock/gate/sql.ts";
import { AdapterError, beforeWriting } from "../../src/store/adapter-error.ts";
import type { Guessing, HostedSteps } from "../../src/store/backend.ts";
import { type MachineRecord, parseRecord, printRecord, withReceipt } from "../../src/store/machine-record.ts";
import { kinOf, MAX_CREATE_DELAY_MS, recordTtl, uncheckedReceipt } from "../../src/store/receipts.ts";
import type { Found } from "../../src/store/sql.ts";
import { unpack } from "../shared/text.ts";
import type { Rows } from "./backend.ts";

type GateRecord = MachineRecord<GateState>;

/** A time that took longer to come is too vague to stamp a record by. */
const MAX_READING_MS = 100;

const recordIn = (key: string, text: string | undefined): GateRecord =>
  text === undefined ? { receipts: [] } : parseRecord(gate, key, text);

/** Nothing unless the record shows that the statement for these steps has landed, and what it came to. */
function answerIn({ state, receipts }: GateRecord, steps: HostedSteps): Outcome<GateResult>[] | undefined {
  if (!receipts.some(({ writer, serial }) => writer === steps.writer && serial === steps.serial))
    return undefined;
  const answered = (answer: GateAnswer): Outcome<GateResult>[] => [{ result: { answer, reserved: [] } }];
  const request = steps.inputs[0] as FreeLockRequest;
  if (request.op === "release") return answered({ status: "released" });
  const fence = state?.holders.find(({ token }) => token === request.token)?.fence;
  return fence === undefined ? undefined : answered({ status: "granted", fence });
}

/** The gates of one store. */
export class GateHost {
  readonly #rows: Rows;
  readonly #guessing: Guessing;
  readonly #horizon: number;
  /** The least by which the server's clock was ahead of ours at the last statement. */
  #lead = 0;

  constructor(rows: Rows, guessing: Guessing, horizon: number) {
    this.#rows = rows;
    this.#guessing = guessing;
    this.#horizon = horizon;
  }

  /** About what the server's clock shows, and no more once a statement has run. */
  get serverTime(): number {
    return Date.now() + this.#lead;
  }

  /** For one `FreeLockRequest`. */
  async step(steps: HostedSteps): Promise<Outcome<GateResult>[] | Found> {
    const { key, writer, serial, isResend } = steps;
    const horizon = this.#horizon;
    const request = steps.inputs[0] as FreeLockRequest;
    const before = this.serverTime + horizon;
    const values = { ...valuesOf(request), writer, kin: kinOf(writer), serial, horizon, before };
    const sinceSent = stopwatch();
    const [written, ms, stored] = await (request.op === "acquire"
      ? this.#rows.step("takeGate", key, values)
      : this.#rows.step("freeGate", key, values, "free"));
    const answer = typeof written === "string" && this.#onWritten(written, steps);
    if (answer) return answer;

    let found: Found | undefined;
    if (ms !== undefined) {
      const time = Number(ms);
      const text = typeof stored === "string" ? unpack(stored) : undefined;
      const bounds = { earliest: time, latest: time + 1 + sinceSent() };
      this.#lead = time - Date.now();
      // A statement that suited the row as it read it has most likely lost a race, and then that version is gone.
      const mayBeStale = time < before && suitsStatement(request, recordIn(key, text).state, time);
      if (!mayBeStale) found = { text, now: sinceSent() < MAX_READING_MS ? bounds : undefined };
    }
    found ??= { text: await beforeWriting(this.#rows.get(key)) };
    const record = recordIn(key, found.text);
    return answerIn(record, steps) ?? (isResend ? this.#shutOut(steps, found.text, record) : found);
  }

  #onWritten(text: string, steps: HostedSteps): Outcome<GateResult>[] | undefined {
    const horizon = this.#horizon;
    const record = recordIn(steps.key, text);
    // Its own receipt is the last, and tells the time.
    const time = (record.receipts.at(-1)?.deadline ?? 0) - horizon - 1;
    this.#lead = time - Date.now();
    this.#guessing.guesses.onWritten(steps.key, text, this.#ttlOf(record, time), { wasGuessed: true });
    return answerIn(record, steps);
  }

  /** An earlier copy has not landed, and yet may. So before a swap takes over, a receipt is left that refuses it. */
  async #shutOut(
    { key, writer, serial }: HostedSteps,
    expected: string | undefined,
    record: GateRecord,
  ): Promise<Outcome<GateResult>[] | Found> {
    const horizon = this.#horizon;
    const time = await beforeWriting(this.#rows.now());
    if ((record.dropped ?? 0) > time) return [{ error: uncheckedReceipt(key) }];
    const receipt = { writer: `${writer}.void`, serial, deadline: time + 1 + horizon };
    const value = printRecord(gate, withReceipt(record, receipt, time));
    const write = {
      key,
      expected,
      value,
      ttl: this.#ttlOf(record, time),
      before: time + MAX_CREATE_DELAY_MS,
    };
    if (await this.#guessing.swap({ ...write, isGuess: false })) return { text: value };
    throw new AdapterError("had other writers of the record at every try", { isTransient: true });
  }

  #ttlOf({ state }: GateRecord, time: number): number {
    const keep = state ? gate.keepUntil(state) - time : 0;
    return recordTtl(keep + MAX_CREATE_DELAY_MS, this.#horizon);
  }
}
