/** Giving up a bid, so that nothing stays held or reserved for a caller who has gone. */
import { resendFor } from "../../support/resend.ts";
import { isPassingFault } from "../../support/retry.ts";
import { ignore, within } from "../../support/waiting.ts";
import type { Route } from "./route.ts";

/** Whatever a token has at a gate: a place in the queue, a reservation, or a grant whose reply was lost. */
export interface Place {
  route: Route;
  key: string;
  token: string;
  /** The longest that any of those lasts by itself. */
  lastsFor: number;
  /** The token's latest request. */
  asking: Promise<unknown> | undefined;
}

/** How long a caller that gives up waits to see its place freed, before it leaves that to the background. */
const LONGEST_LEAVING = 250;

/** Frees the place once its latest request has been answered, and waits a moment for that. It never rejects. */
export function leave({ route, key, token, lastsFor, asking }: Place): Promise<unknown> {
  const send = (): Promise<unknown> => route.ask(key, { op: "release", holder: { token } });
  const release = (): Promise<unknown> =>
    send().catch((error) => isPassingFault(error) && resendFor(lastsFor, send));
  return within(Promise.resolve(asking).then(release, release), LONGEST_LEAVING, ignore).catch(ignore);
}
