/** Giving up a bid, so that nothing stays held or reserved for a caller who has gone. */
import { resendFor } from "../../support/resend.ts";
import { isPassingFault } from "../../support/retry.ts";
import { waitBriefly } from "../../support/undo.ts";
import type { Route } from "./route.ts";

/** Whatever a token has at a gate: a place in the queue, a reservation, or a grant whose reply was lost. */
export interface Place {
  route: Route;
  key: string;
  token: string;
  /** How long a grant lasts by itself, and how long a place or a reservation does. */
  ttl: number;
  heartbeat: number;
  /** The token's latest request. */
  asking: Promise<unknown> | undefined;
}

/**
 * Frees the place once its latest request has been answered, and waits a moment for that. It never rejects:
 * `onError` hears if the first try fails.
 */
export function leave(place: Place, onError: (error: unknown) => void): Promise<unknown> {
  const { route, key, token, ttl, heartbeat, asking } = place;
  let isFreed = false;
  const send = async (): Promise<void> => {
    if (!isFreed) await route.ask(key, { op: "release", holder: { token } });
    isFreed = true;
  };
  // Resends are paced by how long they matter. The token may have either, so each gets a pace of its own.
  const resend = (): void => {
    for (const lastsFor of [heartbeat, ttl]) resendFor(lastsFor, send);
  };
  const release = (): Promise<unknown> =>
    send().catch((error) => {
      onError(error);
      if (isPassingFault(error)) resend();
    });
  return waitBriefly(Promise.resolve(asking).then(release, release));
}
