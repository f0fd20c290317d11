/**
 * Writes a cache's records by script, with their notification in the same request.
 *
 * A `put` is a `set` or a delete that has not read the record, so no compare-and-swap keeps a late copy of it from
 * landing on a later write. These do:
 *
 * - Its receipt. Only the first copy to arrive decides, and the others get its answer.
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
import type { Notice } from "../../local/tier.ts";
import type { ScriptPort } from "../../store/backend.ts";
import { checkSize } from "../../store/guard.ts";
import type { Script } from "../../store/lua.ts";
import { recordTtl, uncheckedReceipt } from "../../store/receipts.ts";
import type { Session } from "../../store/session.ts";
import type { Swap } from "../../store/swap.ts";
import { BLANK, type CacheRecord, type FieldsAt, merged, printCacheRecord } from "../record.ts";
import { GUESS_MARGIN_MS, landingFor } from "./landing.ts";
import { putScript, swapScript } from "./lua.ts";

/** A value outlasts its ttl by as much as the clock is in doubt. A put is not made if that is over this share of it. */
const MAX_SHARE_OF_TTL = 1 / 30;
/** A put does not know its parent. With none, one who had read a missing record would take it to follow that. */
const UNKNOWN_PARENT = "?";

const PUT = /* @__PURE__ */ putScript();
const SWAP = /* @__PURE__ */ swapScript();

export class ScriptWriter {
  readonly #session: Session;
  readonly #port: ScriptPort;

  constructor(session: Session, port: ScriptPort) {
    this.#session = session;
    this.#port = port;
  }

  /** As the session's `swap`. */
  async swap(write: Swap, notice: Notice): Promise<boolean> {
    const args = this.#argumentsOf(write, notice);
    if (write.expected !== undefined) args.push(write.expected);
    const [announced] = await this.#inTurn(write.key, () => this.#send(SWAP, write.key, [], args));
    notice.isSent = !!announced;
    return announced !== undefined;
  }

  /**
   * Starts a new epoch at `key`, blank or with these fields, and resolves to the record. It resolves to nothing if that
   * has not landed and never will. It retries transient faults.
   */
  async put(key: string, fieldsAt: FieldsAt | undefined, notice: Notice): Promise<CacheRecord | undefined> {
    const { horizon, patience } = this.#session;
    const age = stopwatch();
    const { now, isGuess, from, until, lastsFor } = landingFor(this.#port, key, patience);
    const id = uniqueId();
    const fields = merged(BLANK, fieldsAt?.(now));
    fields.epoch = `${from}.${id}`;
    fields.parent = UNKNOWN_PARENT;
    const isTooVague = now.latest - now.earliest > (fields.value?.ttl ?? Infinity) * MAX_SHARE_OF_TTL;
    if (isTooVague && !this.#port.clockOf(key)?.recent()) return undefined;

    const text = printCacheRecord(fields);
    const ttl = recordTtl(fields.keepUntil - now.earliest, horizon);
    const receiptTtl = 2 * horizon;
    const since = isGuess ? -(horizon + 2 * GUESS_MARGIN_MS) : Math.ceil(now.latest);
    const args = this.#argumentsOf({ key, value: text, ttl, frees: !fields.value }, notice);
    args.push(`${receiptTtl}`, `${from}`, `${until}`, `${since}`);
    const send = async (): Promise<string[]> => {
      const sinceSent = stopwatch();
      const reply = await this.#send(PUT, key, [id], args);
      this.#port.clockOf(key)?.note(Number(reply[1]), sinceSent);
      return reply;
    };
    const [answer, , announced] = await this.#session
      .withRetries(() => this.#inTurn(key, send))
      .catch(async (error) => {
        if (hasUnknownOutcome(error) && age() < lastsFor) await sleep(lastsFor - age());
        throw error;
      });
    if (answer !== "yes" && age() >= receiptTtl) throw uncheckedReceipt(key);
    notice.isSent = !!announced;
    return answer === "yes" ? merged(fields, { text, now }) : undefined;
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
