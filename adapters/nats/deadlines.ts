/**
 * The client times each JetStream request itself. If this process was blocked, that timer fires before the
 * reply is read, and the reply is then thrown away. So the adapter's requests get the same time limit from a
 * deadline that allows for a stall, and the client's own timer is set later.
 *
 * A request that was under way when the connection broke is never answered, and the client does not say so. It fails
 * here once the client has reconnected, while its caller still has the time to send it again.
 */
import { settles } from "../../src/core/alarm.ts";
import { Deadlines } from "../../src/core/deadline.ts";
import { type BucketInternals, clientError, identityOf, type NatsConnection, overlay } from "./internals.ts";

/** The client keeps a request that is never answered for this much longer. */
const MAX_STALL_MS = 60_000;
const RECONNECT_POLL_MS = 250;

export function withOwnDeadlines(kv: BucketInternals): BucketInternals {
  const { js, jsm } = kv;
  const request: NatsConnection["request"] = (subject, data, options) =>
    new Promise((resolve, reject) => {
      const { timeout } = options;
      const sentOn = identityOf(js.nc);
      const reply = js.nc.request(subject, data, { ...options, timeout: timeout + MAX_STALL_MS });
      const giveUp = (): void => reject(clientError("No reply in time", "TIMEOUT"));
      reply.then(resolve, reject).then(Deadlines.single(timeout, giveUp));
      settles(reply, RECONNECT_POLL_MS, () => identityOf(js.nc) !== sentOn).then(
        (isAnswered) => isAnswered || giveUp(),
      );
    });
  const nc = overlay(js.nc, { request });
  return overlay(kv, {
    js: overlay(js, { nc }),
    jsm: overlay(jsm, { streams: overlay(jsm.streams, { nc }) }),
  });
}
