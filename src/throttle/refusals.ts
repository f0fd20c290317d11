/**
 * The keys that the store has just refused, so that a flood from one of them costs it next to nothing.
 *
 * What is kept is the key's usage. A later take is stepped on that here, and goes to the store unless it is refused
 * too. Only a refund or a reset in another process can make that wrong, so all is forgotten each second.
 */
import { quickNow } from "../core/clock.ts";
import { afterRequest, isOutside, type Reading, readingOf, type ThrottleRequest } from "./machine.ts";
import { usageNameOf } from "./rule.ts";
import { asOf } from "./usage.ts";

const FORGET_AFTER_MS = 1000;
const MAX_KEYS = 10_000;

type Refusal = NonNullable<Reading["refusal"]> & { sentAt: number };

export class Refusals {
  readonly #byName = new Map<string, Refusal>();
  #since = 0;

  /** Takes note of any answer from the store. `sentAt` is by `quickNow`. */
  onReading(key: string, request: ThrottleRequest, { refusal }: Reading, sentAt: number): void {
    if (this.#isEmpty()) this.#since = sentAt;
    else this.#byName.delete(usageNameOf(key, request.rule));
    if (refusal && this.#byName.size < MAX_KEYS)
      this.#byName.set(usageNameOf(key, request.rule), { ...refusal, sentAt });
  }

  /** For a request that may free something, which the takes after it must see. */
  forget(key: string, request: ThrottleRequest): void {
    this.#byName.delete(usageNameOf(key, request.rule));
  }

  /** The answer to a take, if it is sure to be refused. */
  find(key: string, request: ThrottleRequest): Reading | undefined {
    const known = !this.#isEmpty() && this.#byName.get(usageNameOf(key, request.rule));
    if (!known) return undefined;
    const elapsed = (quickNow() - known.sentAt) * 1000;
    const now = { earliest: known.now.earliest + elapsed, latest: known.now.latest + elapsed };
    if (isOutside(request.rule, now.latest)) return undefined;
    const { slots, blockedUntil } = known.usage;
    const usage = {
      slots: asOf(now.earliest, slots, request.rule),
      blockedUntil: blockedUntil > now.earliest ? blockedUntil : 0,
    };
    return afterRequest(request, usage, now) === usage ? readingOf(request, usage, usage, now) : undefined;
  }

  #isEmpty(): boolean {
    if (this.#byName.size > 0 && quickNow() - this.#since >= FORGET_AFTER_MS) this.#byName.clear();
    return this.#byName.size === 0;
  }
}
