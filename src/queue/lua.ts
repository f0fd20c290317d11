import type { Lua } from "../store/lua.ts";
import type { OperationCall } from "../work/operations.ts";
import { operationsLua } from "../work/script.ts";

/**
 * The operations of machine.ts, which is their specification. The items live in sorted sets and
 * their size is kept as a running total, so adding costs about the same however many wait.
 */
const body = (): string => `
-- KEYS[1]  "1:<bytes> <last ticket> <retries> <until> <expires> <token>"
-- KEYS[3], KEYS[4], KEYS[5]  sorted sets of the waiting, batched and dead items, by ticket
local WAITING, BATCH, DEAD = KEYS[3], KEYS[4], KEYS[5]
local EMPTY, CHUNK = "1:0 0 0 0 0 ", 1000
local bytes, ticket, retries, ends, expires, token
local changed, hasShrunk

local function parse(text)
  local b, t, r, u, e, holder = string.match(text, "^1:(%d+) (%d+) (%d+) (%d+) (%d+) (%S*)$")
  if not (b and isSafe(b + t + u + e) and isSafe(r + 0)) then return false end
  bytes, ticket, retries, ends, expires, token = b + 0, t + 0, r + 0, u + 0, e + 0, holder
  return true
end

-- The clock is read before the first write.
now()

if not parse(record or EMPTY) then
  refusal = unreadable(record)
elseif expires > 0 and expires <= now() then
  redis.call("DEL", KEYS[1], WAITING, BATCH, DEAD)
  parse(EMPTY)
end

-- Runs a command on a long list a part at a time, because unpack has a limit, and joins the replies.
local function inChunks(command, key, args)
  local joined = {}
  for from = 1, #args, CHUNK do
    local reply = redis.call(command, key, unpack(args, from, math.min(from + CHUNK - 1, #args)))
    for _, value in ipairs(type(reply) == "table" and reply or {}) do joined[#joined + 1] = value end
  end
  return joined
end

local function bytesOf(items)
  local sum = 0
  for _, item in ipairs(items) do sum = sum + #item + 8 end
  return sum
end

local function itemsOf(key, limit)
  return redis.call("ZRANGE", key, 0, limit and integer(limit - 1) or -1)
end

-- Splits items into those that a set lacks and those that it has, each once and in order.
local function split(key, items)
  local scores, seen, absent, present = inChunks("ZMSCORE", key, items), {}, {}, {}
  for at, item in ipairs(items) do
    if not seen[item] then table.insert(scores[at] and present or absent, item) end
    seen[item] = true
  end
  return absent, present
end

-- Appends items that the set lacks.
local function append(key, items)
  local args = {}
  for at, item in ipairs(items) do args[2 * at - 1], args[2 * at] = integer(ticket + at), item end
  inChunks("ZADD", key, args)
  bytes, ticket, changed = bytes + bytesOf(items), ticket + #items, true
end

-- Removes items that the set has.
local function remove(key, items)
  inChunks("ZREM", key, items)
  bytes, changed, hasShrunk = math.max(0, bytes - bytesOf(items)), true, true
end

local function endBatch()
  local batch = itemsOf(BATCH)
  remove(BATCH, batch)
  token, ends, retries = "", 0, 0
  return batch
end

-- Moves a batch that is out of attempts among the dead.
local function settle()
  if token ~= "" and retries == 0 and ends <= now() then append(DEAD, (split(DEAD, endBatch()))) end
end

local function touch(rules, reply)
  expires, changed = rules.ttl and math.max(after(rules.ttl), ends + rules.ttl) or 0, true
  return reply
end

local function take(rules, taker)
  local batch = token ~= "" and itemsOf(BATCH) or {}
  if #batch > 0 then
    remove(WAITING, select(2, split(WAITING, batch)))
  else
    batch, retries = itemsOf(WAITING, rules.batchSize), rules.maxAttempts
    append(BATCH, batch)
    remove(WAITING, batch)
  end
  if #batch > 0 then
    token, ends, retries = taker, after(rules.leaseTtl), retries - 1
  else
    token, ends, retries = "", 0, 0
  end
  return touch(rules, strings(batch))
end

local function lease(rules, holder, ms)
  if token ~= holder or ends <= now() then return "false" end
  ends = after(ms)
  return touch(rules, "true")
end

function operations.add(rules, items, taker)
  settle()
  local fresh = split(WAITING, items)
  if #fresh > 0 and bytes + bytesOf(fresh) > rules.room then return '"full"' end
  if #fresh > 0 and isFull then return FULL end
  append(WAITING, fresh)
  if taker and ends <= now() then return take(rules, taker) end
  return touch(rules, '"enqueued"')
end

function operations.renew(rules, holder)
  return lease(rules, holder, rules.leaseTtl)
end

function operations.fail(rules, holder)
  return lease(rules, holder, 0)
end

function operations.finish(rules, holder, taker)
  settle()
  if token ~= holder then return "false" end
  endBatch()
  return taker and take(rules, taker) or touch(rules, strings(itemsOf(WAITING)))
end

function operations.removeDead(rules, items, andThen)
  settle()
  local isChosen, chosen = {}, {}
  for _, item in ipairs(items == "all" and {} or items) do isChosen[item] = true end
  for _, item in ipairs(itemsOf(DEAD)) do
    if items == "all" or isChosen[item] then chosen[#chosen + 1] = item end
  end
  if andThen == "requeue" then append(WAITING, (split(WAITING, chosen))) end
  remove(DEAD, chosen)
  return touch(rules, integer(#chosen))
end

-- These two may settle, which is the same however often it is done.
reads.peek, reads.dead = true, true

function operations.peek()
  settle()
  local items, isBatched = itemsOf(BATCH), {}
  for _, item in ipairs(items) do isBatched[item] = true end
  for _, item in ipairs(itemsOf(WAITING)) do
    if not isBatched[item] then items[#items + 1] = item end
  end
  return strings(items)
end

function operations.dead()
  settle()
  return strings(itemsOf(DEAD))
end

function save()
  if not changed then return end
  if (hasShrunk or bytes == 0) and redis.call("EXISTS", WAITING, BATCH, DEAD) == 0 then
    redis.call("DEL", KEYS[1])
    return
  end
  local text = string.format("1:%.0f %.0f %.0f %.0f %.0f ", bytes, ticket, retries, ends, expires) .. token
  local function keep(key)
    if expires > 0 then redis.call("PEXPIREAT", key, integer(expires)) else redis.call("PERSIST", key) end
  end
  if expires > 0 then
    redis.call("SET", KEYS[1], text, "PXAT", integer(expires))
  else
    redis.call("SET", KEYS[1], text)
  end
  keep(WAITING)
  keep(DEAD)
  if token ~= "" then keep(BATCH) end
end`;

export const queueLua: Lua<OperationCall, unknown> = /* @__PURE__ */ operationsLua({
  name: "queue",
  body,
  siblings: ["waiting", "batch", "dead"],
});
