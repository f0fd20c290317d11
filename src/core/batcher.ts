/**
 * The one way in which concurrent calls share a request.
 *
 * Each call names a lane, and those that wait in a lane together go as one batch, in the order of the calls. A batch
 * leaves once the microtasks that are already due have run. A call never joins a batch that has been sent, whose answer
 * could predate a write that the caller has seen resolve.
 */

import { quickNow } from "./clock.ts";
import { isTransient, withOutcome } from "./faults.ts";
import { workCanVanish } from "./flight.ts";
import { inOwnContext } from "./own-context.ts";

/** The most calls that share one request. */
export const MAX_BATCH = 1000;

/** How one call of a batch ended. */
export type Outcome<Result> = { result: Result } | { error: unknown };

/** Sends a batch, and resolves to one outcome for each input, in order. If it rejects, every call does. */
export type Send<Input, Result> = (inputs: Input[]) => Promise<Outcome<Result>[]>;

export interface CallOptions {
  /** The share of a batch that the call takes up. A batch is closed once it is full. */
  weight?: number;
  /** Whether the call fails as soon as the batch before it meets a transient fault, as it has a deadline of its own. */
  failsFast?: boolean;
}

interface Call<Input = unknown, Result = unknown> {
  input: Input;
  weight: number;
  queuedAt: number;
  send(inputs: Input[]): Promise<Outcome<Result>[]>;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

export class Batcher {
  readonly #lanes = new Map<string, Call[]>();
  readonly #turns: { readonly patience: number } | undefined;

  /**
   * With `takesTurns`, a lane has one batch under way at a time. If that meets a transient fault, the calls that have
   * waited behind it for half of `patience` fail too, or each would wait out a second deadline.
   */
  constructor(takesTurns?: { readonly patience: number }) {
    this.#turns = takesTurns;
  }

  /** False in workerd, where a batch's request may end at any await, and would leave the calls behind it waiting. */
  get takesTurns(): boolean {
    return !!this.#turns && !workCanVanish();
  }

  /**
   * A batch is sent by its first caller's `send`, in that caller's async context. So whatever sets callers apart, such
   * as an option of their handle, belongs in `input` or in `lane`.
   */
  add<Input, Result>(
    lane: string,
    input: Input,
    send: Send<Input, Result>,
    { weight = 1 / MAX_BATCH, failsFast }: CallOptions = {},
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      const calls = this.#lanes.get(lane);
      const mayLeadLater = calls && this.#turns;
      const call: Call<Input, Result> = {
        input,
        weight,
        queuedAt: mayLeadLater && !failsFast ? quickNow() : -Infinity,
        send: mayLeadLater ? inOwnContext(send) : send,
        resolve,
        reject,
      };
      if (calls) calls.push(call);
      else this.#drain(lane, [call]);
    });
  }

  /** Shares one run of `work` among the lane's calls. */
  share<Result>(lane: string, work: () => Promise<Result>): Promise<Result> {
    const send: Send<undefined, Result> = (calls) => work().then((result) => calls.map(() => ({ result })));
    return this.add(lane, undefined, send, { weight: 0 });
  }

  /** Sends what is waiting now, as before a request that must not overtake it. Not for lanes that take turns. */
  flush(): void {
    for (const [lane, calls] of this.#lanes) this.#sendAll(lane, calls);
  }

  async #drain(lane: string, calls: Call[]): Promise<void> {
    this.#lanes.set(lane, calls);
    await undefined;
    if (!this.takesTurns) return this.#sendAll(lane, calls);
    while (calls.length > 0) await this.#sendNext(calls);
    this.#lanes.delete(lane);
  }

  #sendAll(lane: string, calls: Call[]): void {
    if (calls.length > 0) this.#lanes.delete(lane);
    while (calls.length > 0) this.#sendNext(calls);
  }

  /** It never rejects. */
  async #sendNext(calls: Call[]): Promise<void> {
    let count = 0;
    // Weights are fractions, whose sum may be a little short.
    for (let room = 1 - 1e-9; room > 0 && count < calls.length; count++) room -= calls[count]?.weight ?? 0;
    const batch = calls.splice(0, count);
    try {
      const outcomes = await batch[0]?.send(batch.map((call) => call.input));
      outcomes?.forEach((outcome, at) => {
        if ("error" in outcome) batch[at]?.reject(outcome.error);
        else batch[at]?.resolve(outcome.result);
      });
    } catch (error) {
      for (const call of batch) call.reject(error);
      if (!isTransient(error) || !this.takesTurns) return;
      const longAgo = quickNow() - (this.#turns?.patience ?? 0) / 2;
      const late = calls.findLastIndex(({ queuedAt }) => queuedAt < longAgo) + 1;
      for (const call of calls.splice(0, late)) call.reject(withOutcome(error, { outcomeUnknown: false }));
    }
  }
}

export function succeeded<Result>(results: Result[]): Outcome<Result>[] {
  return results.map((result) => ({ result }));
}

/** Sends the inputs that `isFirst` picks, and then the others. Each part fails by itself. */
export async function inTwoParts<Input, Result>(
  inputs: Input[],
  isFirst: (input: Input, at: number) => boolean,
  send: Send<Input, Result>,
): Promise<Outcome<Result>[]> {
  const sendPart = async (part: Input[]): Promise<Outcome<Result>[]> =>
    (await send(part).catch((error) => part.map(() => ({ error })))).toReversed();
  const first = await sendPart(inputs.filter(isFirst));
  const second = await sendPart(inputs.filter((input, at) => !isFirst(input, at)));
  return inputs.map((input, at) => (isFirst(input, at) ? first : second).pop() as Outcome<Result>);
}

/** Sends a batch that is too large in halves, so that only the calls that do not fit are refused. */
export function inHalves<Input, Result>(
  inputs: Input[],
  send: Send<Input, Result>,
): Promise<Outcome<Result>[]> {
  return inTwoParts(inputs, (_, at) => at < Math.floor(inputs.length / 2), send);
}
