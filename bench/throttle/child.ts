// `take` against rate-limiter-flexible's `consume`, on one client. It runs bundled, as a user's program would.
import { RateLimiterRedis, RateLimiterRes } from "rate-limiter-flexible";
import { createThrottle } from "../../mod.ts";
import { input, say } from "../../test/fixtures/child.ts";
import { connect } from "../../test/fixtures/clients.ts";
import { race } from "../race.ts";

interface Load {
  callers: number;
  /** Turns in an hour. */
  limit: number;
  keyOf(caller: number): string;
}

const { url, rounds, roundMs } = input();
const { client, store, close } = await connect(url);

const AMPLE = 10_000_000;
let visitors = 0;
const loads: Record<string, Load> = {
  "1 caller": { callers: 1, limit: AMPLE, keyOf: () => "user" },
  "1 caller, a new key each time": { callers: 1, limit: 100, keyOf: () => `visitor:${visitors++}` },
  "1 caller, refused": { callers: 1, limit: 10, keyOf: () => "user" },
  "64 callers on one key": { callers: 64, limit: AMPLE, keyOf: () => "user" },
  "64 callers on 64 keys": { callers: 64, limit: AMPLE, keyOf: (caller) => `user:${caller}` },
  "64 callers, a new key each time": { callers: 64, limit: 100, keyOf: () => `visitor:${visitors++}` },
};

/** It rejects with its answer for a refusal. */
function unlessRefused(error: unknown): void {
  if (!(error instanceof RateLimiterRes)) throw error;
}

for (const [at, [label, { callers, limit, keyOf }]] of Object.entries(loads).entries()) {
  const name = `${process.pid}-${at}`;
  const throttle = createThrottle(store(), name, { period: "1h", count: limit, burst: limit });
  const useRedisPackage = !("defineCommand" in client);
  const peer = new RateLimiterRedis({
    storeClient: client,
    useRedisPackage,
    keyPrefix: name,
    points: limit,
    duration: 3600,
  });
  const take = (caller: number) => throttle.take(keyOf(caller));
  const consume = (caller: number) => peer.consume(keyOf(caller)).catch(unlessRefused);
  say(await race(label, take, consume, { callers, warmUps: 5, rounds, roundMs }));
}
await close();
