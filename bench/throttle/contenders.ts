import { RateLimiterRedis, RateLimiterRes } from "rate-limiter-flexible";
import { createThrottle } from "../../mod.ts";
import type { Connection } from "../../test/fixtures/clients.ts";
import type { Call } from "../race.ts";

export interface Limit {
  count: number;
  period: number;
  burst?: number;
}

/** It rejects with its answer for a refusal. */
function unlessRefused(error: unknown): void {
  if (!(error instanceof RateLimiterRes)) throw error;
}

/** oncely's `take` and rate-limiter-flexible's `consume`, on one client. */
export function limiters(
  { client, store }: Connection,
  name: string,
  limit: Limit,
  keyOf: (caller: number) => string,
): { take: Call; consume: Call } {
  const throttle = createThrottle(store(), name, limit);
  const peer = new RateLimiterRedis({
    storeClient: client,
    useRedisPackage: !("defineCommand" in client),
    keyPrefix: name,
    points: limit.count,
    duration: limit.period / 1000,
  });
  return {
    take: (caller) => throttle.take(keyOf(caller)),
    consume: (caller) => peer.consume(keyOf(caller)).catch(unlessRefused),
  };
}
