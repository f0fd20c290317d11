import { stepsSource } from "./steps.lua.ts";

/**
 * Answers several requests, for any gates, as script.ts prints them. A gate's queue lives in keys of
 * its own, so that a hand-over costs the same however many wait, and a lock that nobody waits for is one short string.
 * Taking and leaving such a lock are answered here. Everything else goes to steps.lua.ts.
 */
export const gateSource = (): string => String.raw`
-- KEYS, four for each request:
--   the record   "1:<last fence> <last ticket> <until when the queue is kept>", then one line per holder.
--                A ticket is when its waiter came, in microseconds. The last is 0 while nobody waits.
--   the receipt  of this request, or of its token's release
--   the queue    a sorted set of waiting tokens, by ticket
--   the waiters  a hash from a waiting token to "<weight> <limit> <deadline> <id>"
-- ARGV, one for each request: "<operation> <token> <the receipts' horizon>" and, where the operation needs them,
--   " <ttl> <least fence> <weight> <limit> <heartbeat> <max hold> <max waiters> <id>"
-- A reply is lines: a word, two details, and the notices of the turns that the request has brought about.
-- Fences are printed with %.0f, because tostring keeps only 14 digits.
-- Each table and function that a script makes costs as much as a command, so the short cuts make as few as they can.
local asked = #ARGV
local stored
if asked == 1 then
  stored = redis.call("MGET", KEYS[1], KEYS[2])
else
  -- A record can be long, so a run of requests for one gate reads it once, and a receipt in its place after that.
  local toRead = {}
  for at = 1, asked do
    local key, receiptKey = KEYS[4 * at - 3], KEYS[4 * at - 2]
    toRead[2 * at - 1], toRead[2 * at] = key == KEYS[4 * at - 7] and receiptKey or key, receiptKey
  end
  stored = redis.call("MGET", unpack(toRead))
end
local time = redis.call("TIME")
local newFence = #time[2] == 6 and time[1] .. time[2] or time[1] .. string.sub("00000" .. time[2], -6)
local micros = newFence + 0
local now = micros / 1000
-- What this script has written, by key. For each gate that needs the long way, its record and its requests.
local replies, written, longWay = { false }, {}
-- Printing a number is slow, so requests with one ttl share that.
local lastTtl, term, keep

-- The two short cuts write what the long way would.
for at = 1, asked do
  local request, key, receiptKey = ARGV[at], KEYS[4 * at - 3], KEYS[4 * at - 2]
  if key == KEYS[4 * at - 7] then stored[2 * at - 1] = stored[2 * at - 3] end
  local record, receipt = written[key] or stored[2 * at - 1], written[receiptKey] or stored[2 * at]
  local token, horizon = string.match(request, "^release ([^ ]+) (%d+)$")
  local reply
  if receipt then
    -- A release that was resent gets its first answer, and an acquire that comes after its release gets nothing.
    reply = string.find(request, "^release") and receipt or "no"
  elseif longWay and longWay[key] then
    table.insert(longWay[key].requests, at)
  elseif token then
    -- The only holder leaves, and nobody waits.
    local free, last, holder, deadline = string.match(record or "", "^(1:(%d+) 0 0)\n([^ ]+) %d+ (%d+) [1-9]%d* %d+ %S*$")
    -- A full server refuses the first write, and the long way gets past that.
    if holder == token and deadline + 0 > now and last + 0 <= micros and not redis.pcall("SET", key, free, "PX", horizon).err then
      redis.call("SET", receiptKey, "yes", "PX", horizon)
      if at < asked then written[key], written[receiptKey] = free, "yes" end
      reply = "yes"
    end
  elseif not record or (string.match(record, "^1:(%d+) 0 0$") or micros) + 0 < micros then
    -- A free gate is taken.
    local token, ttl, weight, id = string.match(request, "^acquire ([^ ]+) %d+ (%d+) 0( %d+ )%d+ %d+ 0 %d+ (.*)")
    if token then
      if ttl ~= lastTtl then
        lastTtl, term, keep = ttl, string.format("%d", math.ceil(now + ttl)), string.format("%d", ttl + 2)
      end
      local taken = "1:" .. newFence .. " 0 0\n" .. token .. weight .. term .. " " .. newFence .. " 0 " .. id
      redis.call("SET", key, taken, "PX", keep)
      if at < asked then written[key] = taken end
      reply = "yes\n" .. newFence
    end
  end
  replies[at] = reply
  if not reply and not (longWay and longWay[key]) then
    longWay = longWay or {}
    longWay[key] = { record = record or "1:0 0 0", requests = { at } }
  end
end
if not longWay then return asked == 1 and replies[1] or replies end

-- At maxmemory, Redis refuses a script whose first write could take memory, and lets it go on after one that cannot.
-- So a request that frees or keeps something starts over with such a write, which removes nothing.
local isKeeping = false
local function write(...)
  local reply = redis.pcall(...)
  if type(reply) == "table" and reply.err then
    if isKeeping then redis.call("ZREM", KEYS[3], "") end
    redis.call(...)
  end
end

local function serve(record, requests)
${stepsSource()}
end

for _, gate in pairs(longWay) do
  if not serve(gate.record, gate.requests) then
    for _, at in ipairs(gate.requests) do replies[at] = "unreadable\n" .. (string.match(gate.record, "^%d+:") or "") end
  end
end
return replies`;
