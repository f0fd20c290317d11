/** Messages between processes, as plain NATS subjects on the user's own connection. */

import { settles } from "../../src/core/alarm.ts";
import { sharedByCopies } from "../../src/core/copies.ts";
import { StoreError } from "../../src/core/errors.ts";
import { logError } from "../../src/core/log.ts";
import { ignore } from "../../src/core/waiting.ts";
import type { PubSub } from "../shared/subscriptions.ts";
import { decoder, encoder } from "../shared/text.ts";
import { type BucketInternals, identityOf, type NatsConnection } from "./internals.ts";
import { connectionClosed, denialIn, translateError } from "./refusals.ts";

type MessageListener = (message: string) => void;

const CLOSE_POLL_MS = 100;

/** The connections whose denials are logged. */
const watched = /* @__PURE__ */ new WeakSet<NatsConnection>();

/** The server sends a connection with `noEcho` none of its own messages, so its listeners are told from here. */
const noEchoListeners = /* @__PURE__ */ sharedByCopies(
  "NATS listeners without echo",
  /* @__PURE__ */ new WeakMap<object, Map<string, Set<MessageListener>>>(),
);

/** Returns a function that stops listening. */
function listenLocally({ protocol }: NatsConnection, subject: string, listener: MessageListener): () => void {
  const bySubject = noEchoListeners.get(protocol) ?? new Map<string, Set<MessageListener>>();
  const listeners = bySubject.get(subject) ?? new Set();
  noEchoListeners.set(protocol, bySubject.set(subject, listeners.add(listener)));
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) bySubject.delete(subject);
  };
}

/** The client never settles a flush that is under way when its connection closes. */
async function flush(nc: NatsConnection): Promise<void> {
  const flushing = nc.flush();
  if (await settles(flushing, CLOSE_POLL_MS, () => nc.isClosed())) return flushing;
  throw connectionClosed();
}

/** The server tells of a message that it has denied, but not the call that sent it. This ends with the connection. */
async function logDenials(nc: NatsConnection): Promise<void> {
  for await (const status of nc.status()) {
    const error = status.error ?? status;
    const { operation, subject = "" } = denialIn(error) ?? {};
    if (operation !== "publish" || !subject.startsWith("oncely.")) continue;
    // The rest of the subject is a key.
    const allowed = `${subject.split(".", 2).join(".")}.>`;
    const why = `NATS gives this user no permission to publish to "${allowed}". Allow it, or set notifications: false`;
    logError(nc, "A notification was not sent", new StoreError(why));
  }
}

export function announce(kv: BucketInternals, name: string, message: string): Promise<void> {
  const { nc } = kv.js;
  // The client ends this only by an error of the connection, of which every call hears.
  if (!watched.has(nc)) logDenials(nc).catch(ignore);
  watched.add(nc);
  const subject = `oncely.${kv.bucket}.${name}`;
  nc.publish(subject, encoder.encode(message));
  for (const listener of [...(noEchoListeners.get(nc.protocol)?.get(subject) ?? [])]) listener(message);
  return flush(nc);
}

/** Hears what `announce` sends, until the connection closes or reconnects. */
export function pubSubOver(
  kv: BucketInternals,
  nameOf: (channel: string) => Promise<string>,
  onBroken: () => void,
): PubSub {
  const { nc } = kv.js;
  const opened = identityOf(nc);
  const active = new Set<() => void>();

  const listen = async (channel: string, onMessage: MessageListener): Promise<() => unknown> => {
    const subject = `oncely.${kv.bucket}.${await nameOf(channel)}`;
    let failure: unknown;
    const subscription = nc.subscribe(subject, {
      callback(error, message) {
        if (!error) return onMessage(decoder.decode(message.data));
        failure = error;
        onBroken();
      },
    });
    const stopLocalListener = nc.options.noEcho ? listenLocally(nc, subject, onMessage) : undefined;
    const stop = (): void => {
      if (!active.delete(stop)) return;
      stopLocalListener?.();
      subscription.unsubscribe();
    };
    active.add(stop);
    await flush(nc);
    if (failure) throw failure;
    return stop;
  };

  return {
    listen: (channel, onMessage) =>
      listen(channel, onMessage).catch((error) => Promise.reject(translateError(kv, error))),
    isSound: () => !nc.isClosed() && nc.protocol.connected && identityOf(nc) === opened,
    close() {
      for (const stop of active) stop();
    },
  };
}
