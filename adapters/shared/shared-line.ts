/** The stores of one client hear their channels on one connection, each by its own prefix. */
import { tellOfLoss } from "../../src/store/notify.ts";
import type { Subscriber } from "../../src/store/store.ts";
import type { Use } from "./adapter.ts";
import { type Line, type Subscriptions, subscriptions } from "./subscriptions.ts";

/** There is one for each client. */
export interface LineOpener {
  openLine(onBroken: () => void): Promise<Line>;
}

interface SharedLine extends Subscriptions {
  /** The subscriptions of all stores, begun or under way. */
  members: Set<Member>;
}

interface Member {
  line: SharedLine;
  subscriber: Subscriber;
  /** Nothing until the server has the subscription. */
  unsubscribe?: () => void;
}

const lines = /* @__PURE__ */ new WeakMap<LineOpener, SharedLine>();

function lineOf(opener: LineOpener, explain: (error: unknown) => unknown): SharedLine {
  const fail = (error: unknown): Promise<never> => Promise.reject(explain(error));
  const open = async (onBroken: () => void): Promise<Line> => {
    const line = await opener.openLine(onBroken).catch(fail);
    return { ...line, listen: (channel, onMessage) => line.listen(channel, onMessage).catch(fail) };
  };
  const line = lines.get(opener) ?? { ...subscriptions(open), members: new Set() };
  lines.set(opener, line);
  return line;
}

export interface Channels<Driver> {
  /** A channel's name on the line. */
  nameOf(channel: string, driver: Driver): string;
  /** Turns a client's error into a `Refusal`, if it is one. */
  explain(error: unknown): unknown;
}

/** One store's share of its client's line. `close` ends its own subscriptions, and the line if no others are left. */
export function subscriptionsOver<Driver extends LineOpener>(
  use: Use<Driver>,
  { nameOf, explain }: Channels<Driver>,
): Subscriptions {
  const own = new Set<Member>();
  let usedLine: SharedLine | undefined;

  /** Whether it was still subscribed. */
  const leave = (member: Member): boolean => {
    member.unsubscribe?.();
    member.line.members.delete(member);
    return own.delete(member);
  };
  const lose = (member: Member): void => {
    if (leave(member)) tellOfLoss(member.subscriber);
  };

  return {
    subscribe: (channel, subscriber) =>
      use(async (driver) => {
        const line = lineOf(driver, explain);
        const member: Member = { line, subscriber };
        usedLine = line;
        line.members.add(member);
        own.add(member);
        try {
          member.unsubscribe = await line.subscribe(nameOf(channel, driver), {
            onMessage: (message) => own.has(member) && subscriber.onMessage(message),
            onLost: () => lose(member),
          });
          if (!own.has(member)) throw new Error("The store closed while subscribing");
        } catch (error) {
          leave(member);
          throw error;
        }
        return () => void leave(member);
      }),
    async close() {
      for (const member of [...own]) lose(member);
      if (usedLine?.members.size === 0) await usedLine.close();
    },
  };
}
