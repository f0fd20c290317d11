/** The Store's conditional operations. Each replies with an empty list for "no". */
export const keyScripts: Record<string, string> = {
  compareAndSwap: `
-- ARGV: expected, value, ttl ("" for no end)
if redis.call("GET", KEYS[1]) ~= ARGV[1] then return {} end
if ARGV[3] == "" then
  redis.call("SET", KEYS[1], ARGV[2])
else
  redis.call("SET", KEYS[1], ARGV[2], "PX", ARGV[3])
end
return { "1" }`,

  compareAndDelete: `
-- ARGV: expected
if redis.call("GET", KEYS[1]) ~= ARGV[1] then return {} end
redis.call("DEL", KEYS[1])
return { "1" }`,

  expire: `
-- ARGV: ttl ("" for no end), and optionally the expected value
local value = redis.call("GET", KEYS[1])
if not value or value ~= (ARGV[2] or value) then return {} end
if ARGV[1] == "" then
  redis.call("PERSIST", KEYS[1])
else
  redis.call("PEXPIRE", KEYS[1], ARGV[1])
end
return { "1" }`,

  time: `
-- The key only routes the script to the server whose clock is wanted.
return redis.call("TIME")`,
};
