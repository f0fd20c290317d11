/**
 * Channels and messages, over LISTEN and NOTIFY.
 *
 * Behind a pooler that lends a connection for one transaction, LISTEN succeeds and hears nothing. So a new connection
 * first listens for a message from its own client, and if none comes it is refused, and waiters poll.
 */

import { monotonic } from "../../src/core/clock.ts";
import { Deadlines } from "../../src/core/deadline.ts";
import { uniqueId } from "../../src/core/ids.ts";
import { ignore } from "../../src/core/waiting.ts";
import type { PubSub, PubSubClient } from "../shared/subscriptions.ts";
import { digest, pack } from "../shared/text.ts";
import { endingWhenQuiet } from "../shared/when-quiet.ts";
import { cannotListen, type Driver, type ListenConnection, type Send } from "./driver.ts";
import { Query } from "./query.ts";

/** A payload is under 8,000 bytes, and a character takes at most 4. */
const PART = /.{1,1900}/gsu;
/**
 * How long a probe may wait for a connection. The stores that share the listening connection each have their own
 * deadline.
 */
const PROBE_SEND_TIMEOUT_MS = 30_000;
/** How long after it was sent a probe has to be heard. */
const PROBE_RECEIVE_TIMEOUT_MS = 2000;
/** After a probe that was not received, how long the client opens no other connection to listen on. */
const PROBE_COOLDOWN_MS = 300_000;

/** The parts of one message are sent in one transaction, so they arrive together and in order. */
const NOTIFY = /* @__PURE__ */ new Query(
  "SELECT count(pg_notify(:key, part)) FROM json_array_elements_text(:keys::json) AS part",
);

/** A channel's name is under 64 bytes. */
async function nameOf(channel: string): Promise<string> {
  return `oncely_${(await digest("SHA-256", pack(channel))).slice(0, 40)}`;
}

/** Each part starts with how many are still to come, and a space. */
function toParts(message: string): string[] {
  const texts = message.match(PART) ?? [""];
  return texts.map((text, at) => `${texts.length - at - 1} ${text}`);
}

function joiningParts(onMessage: (message: string) => void): (part: string) => void {
  let message = "";
  return (part) => {
    message += part.slice(part.indexOf(" ") + 1);
    if (!part.startsWith("0 ")) return;
    const whole = message;
    message = "";
    onMessage(whole);
  };
}

export async function publish(send: Send, channel: string, message: string, timeout: number): Promise<void> {
  const values = { prefix: "", key: await nameOf(channel), keys: JSON.stringify(toParts(pack(message))) };
  // It wakes a waiter, or tells of a write that has landed.
  await send(NOTIFY, values, timeout, "finish");
}

async function receivesProbe(connection: ListenConnection, send: Send): Promise<boolean> {
  const channel = uniqueId();
  let onProbe = ignore;
  const heard = new Promise<void>((resolve) => {
    onProbe = resolve;
  });
  const stop = await connection.listen(await nameOf(channel), () => onProbe());
  await publish(send, channel, "", PROBE_SEND_TIMEOUT_MS);
  const hears = await new Promise<boolean>((resolve) => {
    const cancel = Deadlines.single(PROBE_RECEIVE_TIMEOUT_MS, () => resolve(false));
    heard.then(() => resolve(true)).then(cancel);
  });
  await stop();
  return hears;
}

export function pubSubClientOf(driver: Driver, send: Send): PubSubClient {
  let nextProbeAt = -Infinity;
  const probeFailed = (): Error =>
    cannotListen("LISTEN hears nothing here, as behind PgBouncer's transaction pooling");

  return {
    async openPubSub(onBroken): Promise<PubSub> {
      if (!driver.openListenConnection) throw cannotListen("this Postgres client cannot LISTEN");
      if (monotonic() < nextProbeAt) throw probeFailed();
      const connection = await driver.openListenConnection(onBroken);
      try {
        if (!(await receivesProbe(connection, send))) {
          nextProbeAt = monotonic() + PROBE_COOLDOWN_MS;
          throw probeFailed();
        }
      } catch (error) {
        Promise.resolve(connection.close()).catch(ignore);
        throw error;
      }
      const pubSub: PubSub = {
        ...connection,
        listen: async (channel, onMessage) =>
          connection.listen(await nameOf(channel), joiningParts(onMessage)),
      };
      return driver.activity ? endingWhenQuiet(pubSub, driver.activity) : pubSub;
    },
  };
}
