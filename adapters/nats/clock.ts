/** The server's time. The stamp on something new is that of the bucket's leader, by which every writer goes. */
import { AdapterError } from "../../src/store/adapter-error.ts";
import type { BucketInternals } from "./internals.ts";
import { StorageFull, translateError } from "./refusals.ts";
import { checkKeysArePlain } from "./suitability.ts";

/** No key's name is a single token, so this one is free for reading the server's clock. */
export const CLOCK_KEY = "oncely-clock";

const STATISTICS = "$SYS.REQ.ACCOUNT.PING.STATZ";

const ONE_SECOND_IN_NANOSECONDS = 1e9;

async function timeOfWrite(kv: BucketInternals): Promise<number> {
  await kv.js.publish(kv.subjectForKey(CLOCK_KEY, true), new Uint8Array(), {});
  const entry = await kv.get(CLOCK_KEY);
  if (!entry) throw new AdapterError("lost the write that tells its time", { isTransient: true });
  return entry.created.getTime();
}

/** A consumer takes no room in the bucket, and the server removes one that nobody uses. */
async function timeOfConsumer(kv: BucketInternals): Promise<number> {
  const { created } = await kv.jsm.consumers.add(kv.stream, {
    ack_policy: "explicit",
    deliver_policy: "new",
    inactive_threshold: ONE_SECOND_IN_NANOSECONDS,
  });
  return Date.parse(created);
}

export async function serverTime(kv: BucketInternals): Promise<number> {
  checkKeysArePlain(kv, CLOCK_KEY);
  try {
    return await timeOfWrite(kv);
  } catch (error) {
    // Without the time, nothing in a full bucket could be read, or found expired and swept.
    if (!(translateError(kv, error) instanceof StorageFull)) throw error;
    return await timeOfConsumer(kv).catch(() => Promise.reject(error));
  }
}

/** From 2.10 a stream's info has the time. Before that, the statistics that every account may ask for have it. */
export async function timeWithoutWriting({ jsm: { streams }, stream }: BucketInternals): Promise<number> {
  const { ts } = await streams.info(stream);
  return Date.parse(ts ?? (await streams._request<{ server: { time: string } }>(STATISTICS)).server.time);
}
