/**
 * An `AbortController` that is made only if its signal is asked for. Most initialisers never ask, and
 * workerd may refuse to make one in module scope.
 */
export class Cancellation {
  /** Whether an attempt has taken this one for its own. */
  isUsed = false;
  #controller: AbortController | undefined;
  #aborted: { reason: unknown } | undefined;

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#aborted) this.#controller.abort(this.#aborted.reason);
    return this.#controller.signal;
  }

  abort(reason?: unknown): void {
    this.#aborted ??= { reason };
    try {
      this.#controller?.abort(reason);
    } catch {
      // In workerd a signal belongs to the request that made it, and no other may abort it.
    }
  }
}
