import { pollPacer } from "../../store/polling.ts";
import { show } from "../../support/checks.ts";
import { now, schedule, stopwatch } from "../../support/clock.ts";
import { LimitError, StoreError } from "../../support/errors.ts";
import { abortable, ignore, within } from "../../support/waiting.ts";
import type { Answer, Request } from "./machine.ts";
import type { Route } from "./route.ts";

/** How long a caller that gives up waits to see its place freed, before it leaves that to the background. */
const LEAVING = 250;

export interface Grant {
  fence: number;
  /** The time since the winning request was sent. The term counts from then. */
  age: () => number;
}

/**
 * Asks until the gate is won, or resolves to nothing once `timeout` has passed. Each request is also the
 * waiter's heartbeat, so a lost notification costs a third of one. Giving up, for any reason, frees whatever
 * the token has: a place, a reservation, or a grant whose reply is still on its way.
 */
export async function queueUp(
  route: Route,
  key: string,
  request: Request & { op: "acquire" },
  timeout: number,
  signal: AbortSignal | undefined,
): Promise<Grant | undefined> {
  const { token, heartbeat } = request;
  const deadline = heartbeat && now() + timeout;
  let pending: Promise<Answer> | undefined;
  let pace: ((ahead: number) => number) | undefined;
  let isWoken = false;
  let interrupt = ignore;
  const leave = (): Promise<unknown> => {
    const release = (): Promise<unknown> => route.ask(key, { op: "release", token, id: "" }).catch(ignore);
    return (pending as Promise<Answer>).then(release, release);
  };

  if (heartbeat) {
    route.waiters.set(token, () => {
      isWoken = true;
      interrupt();
    });
  }
  try {
    for (;;) {
      isWoken = false;
      const age = stopwatch();
      pending = route.ask(key, request);
      const { status, fence = 0, ahead = 0, retryIn = 0 } = await abortable(pending, signal);
      signal?.throwIfAborted();
      if (status === "yes") return { fence, age };
      if (status === "no") return undefined;
      if (status === "full") {
        throw new LimitError(
          `Cannot wait for ${show(key)}: ${request.maxWaiters} others are waiting already`,
        );
      }

      // The last pause ends in a request too: the gate may have come free during it.
      if (!isWoken && now() >= deadline) break;
      pace ??= pollPacer();
      const poll = pace(ahead);
      const pause = Math.min(route.listen() ? Infinity : poll, heartbeat / 3, ahead ? Infinity : retryIn + 1);
      if (isWoken) continue;
      const paused = new Promise<void>((resolve) => {
        interrupt = resolve;
      });
      const ring = (): void => {
        // workerd kills a request that has no timer, even while another request's wake-up is on its way to it.
        stopTimer = schedule(heartbeat, ring, { keepAlive: true });
        interrupt();
      };
      let stopTimer = schedule(Math.min(pause, deadline - now()), ring, { keepAlive: true });
      await abortable(paused, signal).finally(() => stopTimer());
    }
    await within(leave(), LEAVING, ignore).catch(ignore);
    return undefined;
  } catch (error) {
    if (error instanceof StoreError) leave();
    else await within(leave(), LEAVING, ignore).catch(ignore);
    throw error;
  } finally {
    route.waiters.delete(token);
  }
}
