/**
 * At `maxmemory`, Redis refuses a script's first write if that command can allocate, and none of its later ones.
 * So a write that must go through follows one that cannot allocate.
 */
export const SET = `
local function set(key, value, ttl, evenIfFull)
  local args = ttl == "" and { key, value } or { key, value, "PX", ttl }
  if evenIfFull then
    local failure = redis.pcall("SET", unpack(args)).err
    if not failure then return { "1" } end
    if string.find(failure, "OOM ", 1, true) then redis.call("DEL", key) end
  end
  redis.call("SET", unpack(args))
  return { "1" }
end`;

/** The Store's operations on one key. Each replies with an empty list for "no", and writes all or nothing. */
export const keyScripts: Record<string, string> = {
  compareAndSwap: `${SET}
-- ARGV: expected, value, ttl ("" for no end)
if redis.call("GET", KEYS[1]) ~= ARGV[1] then return {} end
return set(KEYS[1], ARGV[2], ARGV[3], #ARGV[2] <= #ARGV[1])`,

  setEvenIfFull: `${SET}
-- ARGV: value, ttl ("" for no end), and what the key must hold, unless it must be missing
if redis.call("GET", KEYS[1]) ~= (ARGV[3] or false) then return {} end
return set(KEYS[1], ARGV[1], ARGV[2], true)`,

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
