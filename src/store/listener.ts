import { now } from "../core/clock.ts";
import { UnsupportedError } from "../core/errors.ts";
import { isTransient } from "../core/faults.ts";
import { logError } from "../core/log.ts";
import { schedule } from "../core/timers.ts";
import { ignore } from "../core/waiting.ts";
import { isClientClosed } from "./adapter-error.ts";
import type { Store } from "./store.ts";

/** How long a subscription outlives its last use, and how long one that failed at once is not tried again. */
const LINGER_MS = 1000;
/** Closing a client can break a subscription as it begins. That matters only if the process is still there after this. */
const EXIT_GRACE_MS = 250;

export interface ListenerHooks {
  onMessage(message: string): void;
  /** The subscription has begun or been lost. Either way, earlier messages may have been missed. */
  onGap(): void;
  /** Whether anyone still needs it. */
  isNeeded(): boolean;
  /** The store has refused the subscription, or failed. Default: that is logged. */
  onError?(error: unknown): void;
  /** See `Subscriber`. */
  isBackground?: boolean;
}

/** One subscription to a channel, opened on demand and closed when idle. It never throws. */
export class Listener {
  /** Whether messages are being heard now. Always false on a store without notifications. */
  isActive = false;
  readonly #store: Store;
  readonly #channel: string;
  readonly #hooks: ListenerHooks;
  #isOpen = false;
  #failedAt = -Infinity;

  constructor(store: Store, channel: string, hooks: ListenerHooks) {
    this.#store = store;
    this.#channel = channel;
    this.#hooks = hooks;
  }

  /** Subscribes in the background, unless that is done or under way. */
  open(): void {
    if (this.#isOpen || !this.#store.subscribe || now() - this.#failedAt < LINGER_MS) return;
    this.#isOpen = true;
    const { onMessage, onGap, isNeeded, isBackground } = this.#hooks;
    let stopLingering = ignore;
    let hasEnded = false;
    let beganAt = Infinity;
    const end = (why: "idle" | "fault"): void => {
      if (hasEnded) return;
      const wasActive = this.isActive;
      hasEnded = true;
      this.#isOpen = false;
      this.isActive = false;
      stopLingering();
      if (why === "idle") return;
      if (now() - beganAt < LINGER_MS / 2) this.#failedAt = now();
      if (wasActive) onGap();
    };
    const begin = (unsubscribe: () => void): void => {
      if (hasEnded) return;
      const linger = (): void => {
        stopLingering = schedule(LINGER_MS, () => {
          if (isNeeded()) return linger();
          end("idle");
          unsubscribe();
        });
      };
      linger();
      beganAt = now();
      this.isActive = true;
      onGap();
    };
    const onLost = (): void => end("fault");
    this.#store.subscribe(this.#channel, { onMessage, onLost, isBackground }).then(begin, (error) => {
      onLost();
      this.#report(error);
    });
  }

  #report(error: unknown): void {
    // The first is how a store says that it has no notifications after all, as behind a pooler.
    if (error instanceof UnsupportedError || isClientClosed(error)) return;
    const report = (): void => {
      if (this.#hooks.onError) this.#hooks.onError(error);
      else logError(this.#store, "A subscription to notifications failed", error);
    };
    if (isTransient(error)) schedule(EXIT_GRACE_MS, report);
    else report();
  }
}
