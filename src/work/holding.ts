import { HeldLease } from "../lock/lease.ts";
import type { Lease } from "../lock/types.ts";

/** The default term of every lease in this folder. */
export const LEASE_TTL = 30_000;

/**
 * Renews the lease on a batch while `work` runs. The lease lives in the batch's own record, so that taking
 * both is one step, and the step that settles the batch ends it. `age` counts from before it was asked for.
 */
export async function holding<T>(
  name: string,
  ttl: number,
  age: () => number,
  renew: () => Promise<boolean>,
  work: (lease: Lease) => T | PromiseLike<T>,
): Promise<T> {
  const lease = new HeldLease(
    {
      ask: async (_, { op }) => ({ status: op !== "renew" || (await renew()) ? "yes" : "no", fence: 0 }),
      key: name,
      name,
      token: "",
      id: "",
      ttl,
      maxHold: Infinity,
      onEvent: undefined,
    },
    { fence: 0, age },
  );
  lease.keepAlive();
  try {
    return await work(lease);
  } finally {
    lease.release();
  }
}
