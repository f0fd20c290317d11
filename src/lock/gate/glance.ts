/**
 * How a waiter polls where each command of a script is billed. A request to the gate is about ten commands, and a glance
 * at the keys of lua.ts is one. A replica that lags may answer it, so it only tells whether to ask.
 */
import type { Session } from "../../store/session.ts";
import type { PlainReads } from "../../store/store.ts";

/** Where a waiter stands, as far as it knows. */
export interface Outlook {
  ahead: number;
  /** When the next holder's term ends, by the store's clock. */
  nextEnd: number;
}

/** `time` is by the store's clock. Resolves to nothing if there is a reason to ask the gate, and never rejects. */
export type Glance = (
  key: string,
  token: string,
  last: Outlook,
  time: number,
) => Promise<Outlook | undefined>;

/** A holder's token and deadline. The summary of a crowd and its gaps have no dot, as a token has. */
const HOLDER = /^(\S+\.\S+) \d+ (\d+) /gm;

async function glanceAt(
  reads: PlainReads,
  ...[key, token, last, time]: Parameters<Glance>
): ReturnType<Glance> {
  if (last.ahead > 0 && last.nextEnd > time) {
    const ahead = await reads.rank(key, "queue", token);
    // Once the queue has moved, the holders have to be looked at again.
    return ahead === undefined ? undefined : { ahead, nextEnd: ahead < last.ahead ? time : last.nextEnd };
  }
  let nextEnd = Infinity;
  for (const [, holder, deadline] of ((await reads.get(key)) ?? "").matchAll(HOLDER)) {
    if (holder === token) return undefined;
    nextEnd = Math.min(nextEnd, Number(deadline));
  }
  return time < nextEnd && nextEnd < Infinity ? { ahead: last.ahead, nextEnd } : undefined;
}

export function glanceOn({ traits: { plainReads } }: Session): Glance | undefined {
  return plainReads && ((...args) => glanceAt(plainReads, ...args).catch(() => undefined));
}
