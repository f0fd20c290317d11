import { show } from "../support/checks.ts";
import { schedule, stopwatch } from "../support/clock.ts";
import { type Duration, term } from "../support/duration.ts";
import { LockLostError } from "../support/errors.ts";
import { emit } from "../support/events.ts";
import { ignore } from "../support/waiting.ts";
import type { Ask } from "./gate/paired.ts";
import type { Grant } from "./gate/queueing.ts";
import type { Lease, LockEvent } from "./types.ts";

export interface LeaseTerms {
  ask: Ask;
  /** The key in the store, and the one that the user gave. */
  key: string;
  name: string;
  token: string;
  id: string;
  ttl: number;
  maxHold: number;
  onEvent: ((event: LockEvent) => unknown) | undefined;
}

/**
 * A holder's view of its term. It counts from before each request was sent, so it ends before the store's
 * does, and it reads the clock rather than trust a timer: a frozen process knows at once when it thaws.
 */
export class HeldLease implements Lease {
  readonly id: string;
  readonly fence: number;
  readonly #terms: LeaseTerms;
  readonly #sinceGrant: () => number;
  /** The term ends when `#age()` reaches `#length`. */
  #age: () => number;
  #length: number;
  #loss: LockLostError | undefined;
  #isReleased = false;
  #releasing: Promise<boolean> | undefined;
  #controller: AbortController | undefined;
  #stopWatching = ignore;
  #stopRenewing = ignore;

  constructor(terms: LeaseTerms, { fence, age }: Grant) {
    this.id = terms.id || terms.token;
    this.fence = fence;
    this.#terms = terms;
    this.#sinceGrant = this.#age = age;
    this.#length = terms.ttl;
  }

  get expiresIn(): number {
    if (this.#loss || this.#isReleased) return 0;
    const left = this.#length - this.#age();
    if (left <= 0) this.#lose("its term ran out");
    return Math.max(0, left);
  }

  get signal(): AbortSignal {
    // Most work never looks at the signal, and a controller costs more than the rest of a lease.
    this.#controller ??= new AbortController();
    if (this.#loss) this.#controller.abort(this.#loss);
    this.#watch();
    return this.#controller.signal;
  }

  assertHeld(): void {
    if (this.expiresIn === 0) {
      throw this.#loss ?? new LockLostError(`Lock ${show(this.#terms.name)} has been released`);
    }
  }

  async renew(ttl: Duration = this.#terms.ttl): Promise<boolean> {
    const { ask, key, name, token, maxHold } = this.#terms;
    const wanted = term(ttl, "ttl", "renew a lease");
    if (this.expiresIn === 0) return false;
    const age = stopwatch();
    const length = Math.min(wanted, maxHold - this.#sinceGrant());
    const { status, fence } = await ask(key, {
      op: "renew",
      token,
      id: "",
      ttl: Math.ceil(length),
      floor: 0,
    });
    const left = this.expiresIn;
    if (left === 0) return false;
    if (status !== "yes" || fence !== this.fence) {
      this.#lose("the store no longer has it");
      return false;
    }
    if (length - age() > left) [this.#age, this.#length] = [age, length];
    emit(this.#terms.onEvent, { type: "renewed", key: name, id: this.id });
    return true;
  }

  release(): Promise<boolean> {
    if (this.#releasing) return this.#releasing.then(() => false);
    const { ask, key, name, token, onEvent } = this.#terms;
    const wasHeld = this.expiresIn > 0;
    this.#isReleased = true;
    this.#stop();
    this.#releasing = ask(key, { op: "release", token, id: "" }).then(
      ({ status }) => {
        if (this.#loss) return false;
        // A "no" after the term's end says nothing about the time before the release was sent.
        if (status !== "yes" && this.#age() < this.#length) this.#lose("the store no longer had it");
        else emit(onEvent, { type: "released", key: name, id: this.id, held: this.#sinceGrant() });
        return wasHeld && status === "yes";
      },
      (error) => {
        this.#releasing = undefined;
        throw error;
      },
    );
    return this.#releasing;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.finish();
  }

  /**
   * Releases, and resolves to the loss if the lease did not last. A store that fails now is only reported,
   * since the work is done and the term will end by itself.
   */
  async finish(): Promise<LockLostError | undefined> {
    const released = this.release().catch((error) => this.#report(error));
    if (!this.#loss) await released;
    return this.#loss;
  }

  /** Renews after each third of the term, even while an earlier renewal hangs, and sooner after a failure. */
  keepAlive(delay: number = this.#terms.ttl / 3 - this.#age()): void {
    const { ttl, maxHold } = this.#terms;
    this.#stopRenewing();
    if (this.#loss || this.#isReleased) return;
    this.#stopRenewing = schedule(delay, () => {
      const left = this.expiresIn;
      if (this.#sinceGrant() + left >= maxHold - 1) return this.#watch();
      this.keepAlive(ttl / 3);
      this.renew().catch((error) => {
        this.#report(error);
        this.keepAlive(Math.min(ttl / 10, 1000));
      });
    });
  }

  #watch(): void {
    this.#stopWatching();
    const left = this.expiresIn;
    if (left > 0) this.#stopWatching = schedule(left, () => this.#watch());
  }

  #stop(): void {
    this.#stopWatching();
    this.#stopRenewing();
  }

  #lose(why: string): void {
    const { name, onEvent } = this.#terms;
    const error = new LockLostError(`Lock ${show(name)} was lost: ${why}`);
    this.#loss = error;
    this.#stop();
    this.#controller?.abort(error);
    emit(onEvent, { type: "lost", key: name, id: this.id, error });
  }

  #report(error: unknown): void {
    emit(this.#terms.onEvent, { type: "error", key: this.#terms.name, error });
  }
}
