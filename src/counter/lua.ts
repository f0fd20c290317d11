import type { Lua } from "../store/lua.ts";
import type { OperationCall } from "../work/operations.ts";
import { type OperationsScript, operationsLua } from "../work/script.ts";

/**
 * The operations of machine.ts, which is their specification. A whole counter is one shard,
 * with no limit on its keys, and each key is read and written once however many operations name it.
 */
const body = (): string => `
-- KEYS[1]  unused in this format
-- KEYS[3]  hash from a key to "1:<sum> <due> <batch's delta> <until> <batch id> <token>"
-- KEYS[4]  sorted set of the keys, by when each may next be taken
if record then refusal = unreadable(record) end
local ENTRY = "^1:(%-?%d+) (%d+) (%-?%d+) (%d+) ([%w_-]*) ([%w_-]*)$"
local entries, changed = {}, {}

local function readyAt(entry)
  if entry.delta ~= 0 then return entry.ends end
  return entry.sum ~= 0 and entry.due
end

local function load(key)
  local text = redis.call("HGET", KEYS[3], key)
  if not text then return { sum = 0, due = 0, delta = 0, ends = 0, id = "", token = "" } end
  local sum, due, delta, ends, id, token = string.match(text, ENTRY)
  if not (sum and isSafe(sum + 0) and isSafe(delta + 0) and isSafe(due + ends)) then
    return { refusal = unreadable(text) }
  end
  local entry = { sum = sum + 0, due = due + 0, delta = delta + 0, ends = ends + 0, id = id, token = token }
  entry.indexed = readyAt(entry)
  return entry
end

function save()
  for key, entry in pairs(changed) do
    local ready = readyAt(entry)
    -- The index is written first: a key in it without an entry is harmless, and an entry outside it is not.
    if ready then
      if ready ~= entry.indexed then redis.call("ZADD", KEYS[4], integer(ready), key) end
      local numbers = string.format("1:%.0f %.0f %.0f %.0f ", entry.sum, entry.due, entry.delta, entry.ends)
      redis.call("HSET", KEYS[3], key, numbers .. entry.id .. " " .. entry.token)
    else
      redis.call("HDEL", KEYS[3], key)
      redis.call("ZREM", KEYS[4], key)
    end
    entry.indexed = ready
  end
  changed = {}
end

-- Makes an operation on one key's entry. The step returns its reply, and whether it changed the entry.
local function onEntry(step)
  return function(key, ...)
    local entry = entries[key] or load(key)
    entries[key] = entry
    if entry.refusal then return entry.refusal end
    local reply, hasChanged = step(entry, ...)
    if hasChanged then changed[key] = entry end
    return reply
  end
end

local function endBatch(entry)
  entry.delta, entry.ends, entry.id, entry.token = 0, 0, "", ""
  return "true", true
end

local function lease(entry, token, holder, ms)
  if entry.token ~= token then return "false" end
  entry.token, entry.ends = holder, after(ms)
  return "true", true
end

local add = onEntry(function(entry, delta, delay)
  local sum = entry.sum + delta
  if not (isSafe(sum) and isSafe(sum + entry.delta)) then return '"unsafe"' end
  if entry.sum == 0 then entry.due = after(delay) end
  entry.sum = sum
  return '"added"', true
end)

grows.add = true
function operations.add(delta, key, delay)
  return add(key, delta, delay)
end

reads.pending = true
operations.pending = onEntry(function(entry)
  return integer(entry.sum + entry.delta)
end)

reads.unbatched = true
operations.unbatched = onEntry(function(entry)
  return integer(entry.sum)
end)

local function updateIndex()
  -- The clock is read before the first write.
  if next(changed) then now() end
  save()
end

reads.due = true
function operations.due(limit)
  updateIndex()
  local first = redis.call("ZRANGE", KEYS[4], 0, 0, "WITHSCORES")[2]
  if not first then return '{"keys":[]}' end
  local wait, keys = math.max(0, math.ceil(math.min(tonumber(first), 2 ^ 53) - now())), {}
  if wait <= 0 and limit > 0 then
    keys = redis.call("ZRANGEBYSCORE", KEYS[4], "-inf", integer(math.floor(now())), "LIMIT", 0, limit)
  end
  return '{"keys":' .. strings(keys) .. ',"wait":' .. integer(wait) .. "}"
end

reads.keys = true
function operations.keys(limit)
  updateIndex()
  return limit > 0 and strings(redis.call("ZRANGE", KEYS[4], 0, integer(limit - 1))) or "[]"
end

operations.take = onEntry(function(entry, token, ttl, when)
  local ready, ifDue = readyAt(entry), when == "ifDue"
  -- Saving an empty entry takes its key out of the index, should it have been left there.
  if not ready then return "false", ifDue end
  if ready > now() and (entry.token ~= "" or ifDue) then return "false" end
  if entry.delta == 0 then entry.id, entry.delta, entry.sum = token, entry.sum, 0 end
  entry.token, entry.ends = token, after(ttl)
  return '{"batchId":"' .. entry.id .. '","delta":' .. integer(entry.delta) .. "}", true
end)

operations.renew = onEntry(function(entry, token, ttl)
  return lease(entry, token, token, ttl)
end)

operations.fail = onEntry(function(entry, token, delay)
  return lease(entry, token, "", delay)
end)

operations.finish = onEntry(function(entry, batchId)
  if entry.id ~= batchId then return "false" end
  return endBatch(entry)
end)

operations.clear = onEntry(function(entry)
  if not readyAt(entry) then return "false" end
  entry.sum = 0
  return endBatch(entry)
end)`;

/** One add to a sum that has begun, and that stays above 0. It writes what the long way would. */
const shortCut = (): string => String.raw`
local delta, key = string.match(ARGV[3], '^%[%["add",(%d+),"([^"\\]*)",[^%]]*%]%]$')
local entry = delta and not record and redis.call("HGET", KEYS[3], key)
if entry then
  -- With no batch under way, and numbers so small that their sum is safe.
  local sum, rest = string.match(entry, "^1:([1-9]%d*)( %d+ 0 0  )$")
  if sum and #sum < 14 and #delta < 14 and #rest < 22 then
    redis.call("HSET", KEYS[3], key, string.format("1:%d%s", sum + delta, rest))
    redis.call("SET", KEYS[2], "1:" .. ARGV[1] .. ' ["added"]', "PX", ARGV[2])
    return '["added"]'
  end
end`;

export const counterScript: OperationsScript = {
  name: "counter",
  body,
  shortCut,
  siblings: ["entries", "due"],
  additive: "add",
};

export const counterLua: Lua<OperationCall, unknown> = /* @__PURE__ */ operationsLua(counterScript);
