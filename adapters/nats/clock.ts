/** The server's time, which it gives only as the stamp on something new. */
import { AdapterError } from "../../src/store/adapter-error.ts";
import type { BucketInternals } from "./internals.ts";
import { StorageFull, translateError } from "./refusals.ts";
import { checkKeysArePlain } from "./suitability.ts";

/** No key's name is a single token, so this one is free for reading the server's clock. */
export const CLOCK_KEY = "oncely-clock";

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
