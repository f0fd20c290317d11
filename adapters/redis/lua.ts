/** The Store's operations that take a script. Each replies with an empty list for "no". */
import { type Script, SET } from "../../src/store/lua.ts";

const atomic = (name: string, source: string): Script => ({ name, source, isAtomic: true });

export const COMPARE_AND_SWAP: Script = /* @__PURE__ */ atomic(
  "compareAndSwap",
  `${SET}
-- ARGV: expected, value, ttl ("" for no end)
if redis.call("GET", KEYS[1]) ~= ARGV[1] then return {} end
return set(KEYS[1], ARGV[2], ARGV[3], #ARGV[2] <= #ARGV[1])`,
);

export const COMPARE_AND_DELETE: Script = /* @__PURE__ */ atomic(
  "compareAndDelete",
  `
-- ARGV: expected
if redis.call("GET", KEYS[1]) ~= ARGV[1] then return {} end
redis.call("DEL", KEYS[1])
return { "1" }`,
);

export const EXPIRE: Script = /* @__PURE__ */ atomic(
  "expire",
  `
-- ARGV: ttl ("" for no end), and optionally the expected value
local value = redis.call("GET", KEYS[1])
if not value or value ~= (ARGV[2] or value) then return {} end
if ARGV[1] == "" then
  redis.call("PERSIST", KEYS[1])
else
  redis.call("PEXPIRE", KEYS[1], ARGV[1])
end
return { "1" }`,
);

/** The key of these two only routes them to a server. */
export const TIME: Script = /* @__PURE__ */ atomic("time", 'return redis.call("TIME")');
export const NOTHING: Script = /* @__PURE__ */ atomic("nothing", "return {}");
