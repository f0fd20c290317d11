/**
 * Writes a cache's records by script, with their notification in the same request.
 *
 * A `put` is a `set` or a delete that has not read the record, so no compare-and-swap keeps a late copy of it from
 * landing on a later write. These do:
 *
 * - Its writer's receipt. Only the first copy to arrive decides, and the others get its answer.
 * - Its deadline. It lands within a second or never, and its call does not end in doubt before that.
 * - The time in each epoch that a put begins. It does not replace a write that was sent after it, as it might if its
 *   process had died meanwhile.
 *
 * A process that only guesses the store's clock can count on neither of the last two. So it replaces only a write that
 * is older than the horizon, and no request is on its way for that long.
 */
import { sleep } from "../../core/alarm.ts";
import { stopwatch } from "../../core/clock.ts";
import { hasUnknownOutcome } from "../../core/faults.ts";
import { uniqueId } from "../../core/ids.ts";
import { isBlip, type Tries } from "../../core/retry.ts";
import type { Notice } from "../../local/tier.ts";
import type { ScriptPort } from "../../store/backend.ts";
import { checkSize } from "../../store/guard.ts";
import type { Script } from "../../store/lua.ts";
import { recordTtl, uncheckedReceipt, type Writer, withWriter } from "../../store/receipts.ts";
import type { Session } from "../../store/session.ts";
import type { Swap } from "../../store/swap.ts";
import { BLANK, type CacheRecord, type FieldsAt, merged, printCacheRecord } from "../record.ts";
import { GUESS_MARGIN_MS, landingFor } from "./landing.ts";
import { putScript, swapScript } from "./lua.ts";

/** A value outlasts its ttl by as much as the clock is in doubt. If that is over this share of it, the clock is read first. */
const MAX_SHARE_OF_TTL = 1 / 30;
/** A put does not know its parent. With none, one who had read a missing record would take it to follow that. */
const UNKNOWN_PARENT = "?";

const PUT = /* @__PURE__ */ putScript();
const SWAP = /* @__PURE__ */ swapScript();

export class ScriptWriter {
  readonly #session: Session;
  readonly #port: ScriptPort;
  #hasSwapped = false;

  constructor(session: Session, port: ScriptPort) {
    this.#session = session;
    this.#port = port;
  }

  /** As the session's `swap`. */
  async swap(write: Swap, notice: Notice): Promise<boolean> {
    const args = this.#argumentsOf(write, notice);
    if (write.expected !== undefined) args.push(write.expected);
    // A client may be closed once a loaded value is on its way, and could then not follow a hash with its script.
    const script = this.#hasSwapped ? SWAP : { ...SWAP, goesWhole: true };
    this.#hasSwapped = true;
    const [announced] = await this.#inTurn(write.key, () => this.#send(script, write.key, [], args));
    notice.isSent = !!announced;
    return announced !== undefined;
  }

  /**
   * Starts a new epoch at `key`, blank or with these fields, and resolves to the record. It resolves to nothing if that
   * has not landed and never will. Call it in the key's lane.
   */
  put(key: string, fieldsAt: FieldsAt | undefined, notice: Notice): Promise<CacheRecord | undefined> {
    const putAs = async (writer: Writer): Promise<CacheRecord | undefined> => {
      // A refusal has told the store's time, by which a second try mostly lands.
      for (let tries = 0; tries < 2; tries++) {
        const outcome = await this.#tryToPut(key, fieldsAt, notice, writer);
        if (outcome !== "refused") return outcome;
      }
      return undefined;
    };
    return this.#session.lanes.takesTurns ? putAs(this.#session.writer) : withWriter(putAs);
  }

  async #tryToPut(
    key: string,
    fieldsAt: FieldsAt | undefined,
    notice: Notice,
    writer: Writer,
  ): Promise<CacheRecord | "refused" | undefined> {
    const { horizon, patience, store } = this.#session;
    const age = stopwatch();
    const { now, isGuess, from, until, lastsFor } = landingFor(this.#port, key, patience);
    const fields = merged(BLANK, fieldsAt?.(now));
    fields.epoch = `${from}.${uniqueId()}`;
    fields.parent = UNKNOWN_PARENT;
    const isTooVague = now.latest - now.earliest > (fields.value?.ttl ?? Infinity) * MAX_SHARE_OF_TTL;
    if (isTooVague && !this.#port.clockOf(key)?.recent())
      return store.now(key).then(
        () => "refused",
        () => undefined,
      );

    const text = printCacheRecord(fields);
    const ttl = recordTtl(fields.keepUntil - now.earliest, horizon);
    const receiptTtl = 2 * horizon;
    const args = this.#argumentsOf({ key, value: text, ttl, frees: !fields.value }, notice);
    args.push(`${++writer.serial}`, `${receiptTtl}`, `${from}`, `${until}`);
    args.push(isGuess ? "" : `${Math.ceil(now.latest)}`, `${horizon + 2 * GUESS_MARGIN_MS}`);
    const send = async ({ mayHaveLanded }: Tries): Promise<string[]> => {
      const sinceSent = stopwatch();
      const reply = await this.#inTurn(key, () => this.#send(PUT, key, [writer.id], args)).catch(
        (error): string[] => {
          // While nothing is in doubt, a swap can take over. Unlike a put, that works in a slot that is moving.
          if (!mayHaveLanded && isBlip(error) && !hasUnknownOutcome(error)) return [];
          throw error;
        },
      );
      if (reply[1]) this.#port.clockOf(key)?.note(Number(reply[1]), sinceSent);
      return reply;
    };
    const [answer, , announced] = await this.#session.withRetries(send).catch(async (error) => {
      if (hasUnknownOutcome(error) && age() < lastsFor) await sleep(lastsFor - age());
      throw error;
    });
    notice.isSent = !!announced;
    if (answer === "yes") return merged(fields, { text, now });
    if (answer && age() >= receiptTtl) throw uncheckedReceipt(key);
    return answer ? "refused" : undefined;
  }

  /** Those that both scripts begin with. */
  #argumentsOf({ key, value, ttl, frees }: Omit<Swap, "expected">, notice: Notice): string[] {
    const { store } = this.#session;
    checkSize(store, key, value);
    return [
      value,
      ttl === Infinity ? "" : `${Math.ceil(ttl)}`,
      frees ? "1" : "",
      store.publish ? notice.text : "",
    ];
  }

  #inTurn(key: string, send: () => Promise<string[]>): Promise<string[]> {
    return this.#session.backpressure.add("write", key, (resolve, reject) => send().then(resolve, reject));
  }

  #send(script: Script, key: string, siblings: string[], args: string[]): Promise<string[]> {
    return this.#session.requests.send("write", key, this.#port.run, script, key, siblings, args);
  }
}
