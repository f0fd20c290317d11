// `take` against rate-limiter-flexible's `consume`, on one client. It runs bundled, as a user's program would.
import { input, say } from "../../test/fixtures/child.ts";
import { connect } from "../../test/fixtures/clients.ts";
import { race } from "../race.ts";
import { type Limit, limiters } from "./contenders.ts";

interface Load {
  callers: number;
  limit: Limit;
  keyOf(caller: number): string;
}

const { url, rounds, roundMs } = input();
const connection = await connect(url);

const HOUR = 3_600_000;
const AMPLE = 10_000_000;
const bucket = (count: number): Limit => ({ count, period: HOUR, burst: count });
const window = (count: number): Limit => ({ count, period: HOUR });
/** So short that the race fills all its slots, and then goes on dropping them. */
const FULL_WINDOW = { count: AMPLE, period: 1000 };
const ownKey = (caller: number): string => `user:${caller}`;
let visitors = 0;
const newKey = (): string => `visitor:${visitors++}`;
const loads: Record<string, Load> = {
  "1 caller, a bucket": { callers: 1, limit: bucket(AMPLE), keyOf: ownKey },
  "1 caller, a window": { callers: 1, limit: window(AMPLE), keyOf: ownKey },
  "1 caller, a full window": { callers: 1, limit: FULL_WINDOW, keyOf: ownKey },
  "1 caller, a window, a new key each time": { callers: 1, limit: window(100), keyOf: newKey },
  "1 caller, a window, refused": { callers: 1, limit: window(10), keyOf: ownKey },
  "64 callers on one key, a bucket": { callers: 64, limit: bucket(AMPLE), keyOf: () => "user" },
  "64 callers on one key, a window": { callers: 64, limit: window(AMPLE), keyOf: () => "user" },
  "64 callers on 64 keys, a bucket": { callers: 64, limit: bucket(AMPLE), keyOf: ownKey },
  "64 callers on 64 keys, a window": { callers: 64, limit: window(AMPLE), keyOf: ownKey },
  "64 callers on 64 keys, full windows": { callers: 64, limit: FULL_WINDOW, keyOf: ownKey },
  "64 callers, a window, a new key each time": { callers: 64, limit: window(100), keyOf: newKey },
};

for (const [at, [label, { callers, limit, keyOf }]] of Object.entries(loads).entries()) {
  const { take, consume } = limiters(connection, `${process.pid}-${at}`, limit, keyOf);
  say(await race(label, take, consume, { callers, warmUps: 5, rounds, roundMs }));
}
await connection.close();
