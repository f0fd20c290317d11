/**
 * The client times each JetStream request itself. If this process was blocked, that timer fires before the
 * reply is read, and the reply is then thrown away. So the adapter's requests get the same time limit from a
 * deadline that allows for a stall, and the client's own timer is set later.
 */
import { Deadlines } from "../../src/core/deadline.ts";
import { type BucketInternals, clientError, type NatsConnection, overlay } from "./internals.ts";

/** The client keeps a request that is never answered for this much longer. */
const MAX_STALL_MS = 60_000;

export function withOwnDeadlines(kv: BucketInternals): BucketInternals {
  const { js, jsm } = kv;
  const request: NatsConnection["request"] = (subject, data, options) =>
    new Promise((resolve, reject) => {
      const { timeout } = options;
      const reply = js.nc.request(subject, data, { ...options, timeout: timeout + MAX_STALL_MS });
      const giveUp = (): void => reject(clientError("No reply in time", "TIMEOUT"));
      reply.then(resolve, reject).then(Deadlines.single(timeout, giveUp));
    });
  const nc = overlay(js.nc, { request });
  return overlay(kv, {
    js: overlay(js, { nc }),
    jsm: overlay(jsm, { streams: overlay(jsm.streams, { nc }) }),
  });
}
