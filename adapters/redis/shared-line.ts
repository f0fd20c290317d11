/** The stores of one client hear their channels on one connection, each by its own prefix. */
import type { Subscriber } from "../../src/store/store.ts";
import { emit } from "../../src/support/events.ts";
import type { Use } from "../shared/adapter.ts";
import { type Line, type Subscriptions, subscriptions } from "../shared/subscriptions.ts";
import type { Driver } from "./driver.ts";
import { asRefusal } from "./requests.ts";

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

const lines = /* @__PURE__ */ new WeakMap<Driver, SharedLine>();

const failAsRefusal = (error: unknown): Promise<never> => Promise.reject(asRefusal(error));

function lineOf(driver: Driver): SharedLine {
  const open = async (onBroken: () => void): Promise<Line> => {
    const line = await driver.openLine(onBroken).catch(failAsRefusal);
    return { ...line, listen: (channel, onMessage) => line.listen(channel, onMessage).catch(failAsRefusal) };
  };
  const line = lines.get(driver) ?? { ...subscriptions(open), members: new Set() };
  lines.set(driver, line);
  return line;
}

/** One store's share of its client's line. `close` ends its own subscriptions, and the line if no others are left. */
export function subscriptionsOver(use: Use<Driver>, nameOf: (channel: string) => string): Subscriptions {
  const own = new Set<Member>();
  let usedLine: SharedLine | undefined;

  /** Whether it was still subscribed. */
  const leave = (member: Member): boolean => {
    member.unsubscribe?.();
    member.line.members.delete(member);
    return own.delete(member);
  };
  const lose = (member: Member): void => {
    if (leave(member)) emit(() => member.subscriber.onLost());
  };

  return {
    subscribe: (channel, subscriber) =>
      use(async (driver) => {
        const line = lineOf(driver);
        const member: Member = { line, subscriber };
        usedLine = line;
        line.members.add(member);
        own.add(member);
        try {
          member.unsubscribe = await line.subscribe((driver.keyPrefix ?? "") + nameOf(channel), {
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
