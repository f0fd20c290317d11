import { deliver, tellOfLoss } from "../../src/store/notify.ts";
import { Refusal } from "../../src/store/request.ts";
import type { Store, Subscriber } from "../../src/store/store.ts";
import { schedule } from "../../src/support/timers.ts";
import { ignore, quietly } from "../../src/support/waiting.ts";
import { unpack } from "./text.ts";

/** A connection that hears channels. */
export interface Line {
  /** Resolves, once the server has the subscription, to a function that ends it. */
  listen(channel: string, onMessage: (message: string) => void): Promise<() => unknown>;
  /** False once the user's own client has closed, or the line may have missed a message. */
  isSound(): boolean;
  close(): unknown;
}

interface Session {
  line: Promise<Line>;
  channels: Map<string, { subscribers: Set<Subscriber>; listening: Promise<() => unknown> }>;
  end(): void;
}

export type Subscriptions = Required<Pick<Store, "subscribe" | "close">>;

const CHECK_EVERY = 200;

/**
 * Shares one line among all subscribers. It opens with the first, and closes when none is left
 * or the user's client has closed. A line that breaks is not mended: its subscribers hear that they lost it.
 */
export function subscriptions(open: (onBroken: () => void) => Promise<Line>): Subscriptions {
  let current: Session | undefined;

  const start = (): Session => {
    let stopChecking = ignore;
    let hasEnded = false;
    const end = (): void => {
      if (hasEnded) return;
      hasEnded = true;
      current = undefined;
      stopChecking();
      session.line.then((line) => line.close()).catch(ignore);
      for (const { subscribers } of session.channels.values()) {
        for (const subscriber of subscribers) tellOfLoss(subscriber);
        subscribers.clear();
      }
    };
    const check = (line: Line): void => {
      if (hasEnded) return;
      if (session.channels.size === 0 || !line.isSound()) end();
      else stopChecking = schedule(CHECK_EVERY, () => check(line));
    };
    const session: Session = { line: open(() => queueMicrotask(end)), channels: new Map(), end };
    session.line.then(check, end);
    return session;
  };

  return {
    async subscribe(channel, subscriber) {
      current ??= start();
      const session = current;
      let entry = session.channels.get(channel);
      if (!entry) {
        const subscribers = new Set<Subscriber>();
        const onMessage = (message: string): void => {
          for (const each of [...subscribers]) deliver(each, unpack(message));
        };
        entry = { subscribers, listening: session.line.then((line) => line.listen(channel, onMessage)) };
        // A channel that the server refuses leaves the line sound for the others.
        entry.listening.catch((error) =>
          error instanceof Refusal ? session.channels.delete(channel) : session.end(),
        );
        session.channels.set(channel, entry);
      }
      const { subscribers, listening } = entry;
      subscribers.add(subscriber);
      const stop = await listening;
      if (session !== current) throw new Error("The connection closed while subscribing");
      return () => {
        if (!subscribers.delete(subscriber) || subscribers.size > 0) return;
        session.channels.delete(channel);
        if (session === current) quietly(stop);
      };
    },
    close: async () => current?.end(),
  };
}
