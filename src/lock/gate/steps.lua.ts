import { holdersSource } from "./holders.lua.ts";

/**
 * The steps of machine.ts, which is their specification, as a part of lua.ts's script. It is the
 * body of a function that answers the `requests` for one gate, and then writes that gate's record once.
 * It returns false if that record cannot be read.
 */
export const stepsSource = (): string => String.raw`
local recordKey, _, queueKey, waitersKey = unpack(KEYS, 4 * requests[1] - 3, 4 * requests[1])
local MAX_SAFE, QUICK_TURN_US, changed = 9007199254740991, 1000000, false
-- A waiter may keep its place by a plain command, which keeps no key.
local QUEUE_LASTS_MS = 30000
local PLACE = "^([1-9]%d*) (%d+) (%d+) (%S*)$"
${holdersSource()}

local fence, ticket, waitsUntil, linesAt = string.match(record, "^1:(%d+) (%d+) (%d+)()")
if not fence then return false end
fence, ticket, waitsUntil = tonumber(fence), tonumber(ticket), tonumber(waitsUntil)
if math.max(fence, ticket, waitsUntil) >= MAX_SAFE then return false end
loadHolders(record, linesAt, fence)
if isCorrupt then return false end

-- The request that is being answered, and the notices of the turns that it has brought about.
local op, token, horizon, ttl, leastFence, weight, limit, heartbeat, maxHold, maxWaiters, id
local reserved
local receipts, hasBeaten, longestHorizon = {}, false, 0

local function integer(number)
  return string.format("%.0f", number)
end

local function holderIdOf(holder)
  return holder.id == "" and holder.token or holder.id
end

-- One id never holds twice. One that is missing, or starts the token, is unique.
local function fits(token, weight, limit, id)
  if used + weight > tonumber(limit) then return false end
  if id == "" or string.sub(token, 1, #id + 1) == id .. "-" then return true end
  for _, holder in ipairs(allHolders()) do
    if holderIdOf(holder) == id then return false end
  end
  return true
end

local function reserve(token, weight, deadline, id)
  changed = true
  return addHolder({ token = token, weight = weight, deadline = deadline, fence = "0", cap = "0", id = id })
end

local function dequeue(waiter)
  redis.call("ZREM", queueKey, waiter)
  redis.call("HDEL", waitersKey, waiter)
end

-- A plain heartbeat that came after its waiter's turn has put the place back.
local function forgetPlaceOf(holder)
  if holder.fence == "0" then redis.call("HDEL", waitersKey, holder.token) end
end

-- Drops dead waiters from the head, and reserves the gate for each that fits.
local function reserveForWaiters()
  local wasQuick = micros - fence < QUICK_TURN_US
  while ticket > 0 do
    local head = redis.call("ZRANGE", queueKey, "0", "0")[1]
    if not head then
      ticket, waitsUntil, changed = 0, 0, true
      return
    end
    local weight, limit, deadline, id = string.match(redis.call("HGET", waitersKey, head) or "", PLACE)
    if weight and tonumber(deadline) > now then
      if not fits(head, weight, limit, id) then return end
      local holder, notice = reserve(head, weight, tonumber(deadline), id), head
      if wasQuick and string.sub(head, -1) == "!" then
        fence = math.max(fence + 1, micros)
        holder.fence = integer(fence)
        notice = head .. " " .. holder.fence .. " " .. deadline
      end
      if head ~= token then
        reserved[#reserved + 1] = notice
        -- The channel is the store's prefix and the waiter's inbox. A user may lack the right to publish.
        local channel = string.match(recordKey, "^.*{") .. "wake:" .. string.match(head, "^[^.]*") .. "}"
        redis.pcall("PUBLISH", channel, notice)
      end
    end
    dequeue(head)
  end
end

-- A term never gets shorter, and never passes its cap.
local function extend(holder)
  local deadline, cap = math.ceil(now + ttl), tonumber(holder.cap)
  if cap > 0 then deadline = math.min(deadline, cap) end
  setDeadline(holder, holder.fence == "0" and deadline or math.max(holder.deadline, deadline))
  changed = true
  if leastFence > tonumber(holder.fence) then holder.fence, fence = integer(leastFence), math.max(fence, leastFence) end
end

local function grant(holder)
  if holder.fence == "0" then leastFence = math.max(leastFence, fence + 1, micros) end
  holder.cap = maxHold > 0 and integer(math.ceil(now + maxHold)) or "0"
  extend(holder)
  return "yes", holder.fence
end

-- The holders that the request names: by its token, by its id or, with neither, all that have been granted.
local function namedHolders()
  if token ~= "" then return { holderWith(token) } end
  local named = {}
  for _, holder in ipairs(allHolders()) do
    if holder.fence ~= "0" and (id == "" or holderIdOf(holder) == id) then named[#named + 1] = holder end
  end
  return named
end

-- Gives the deadline of a waiter that is heard from now.
local function beat()
  local deadline = math.ceil(now + heartbeat)
  waitsUntil, hasBeaten, changed = math.max(waitsUntil, deadline, math.ceil(now) + QUEUE_LASTS_MS), true, true
  return integer(deadline)
end

-- The field "-" keeps the hash, and with it its expiry, or a plain heartbeat that is late would make one that has none.
local function writePlace()
  write("HSET", waitersKey, token, weight .. " " .. limit .. " " .. beat() .. " " .. id, "-", "")
end

local steps = {}

function steps.acquire()
  local mine = holderWith(token)
  local isQueued = not mine and ticket > 0 and redis.call("ZSCORE", queueKey, token)
  if mine or isQueued then isKeeping = true end
  if mine then forgetPlaceOf(mine) end
  if isQueued then writePlace() end
  reserveForWaiters()
  if mine or isQueued then mine = holderWith(token) end
  if mine then return grant(mine) end
  if ticket == 0 and fits(token, weight, limit, id) then return grant(reserve(token, weight, math.ceil(now + ttl), id)) end

  if heartbeat == 0 then return "no" end
  local ahead = ticket == 0 and 0 or isQueued and redis.call("ZRANK", queueKey, token) or redis.call("ZCARD", queueKey)
  if not isQueued then
    if ahead >= tonumber(maxWaiters) then return "full" end
    if ticket == 0 and redis.call("EXISTS", queueKey, waitersKey) > 0 then redis.call("DEL", queueKey, waitersKey) end
    ticket = math.max(ticket + 1, micros)
    write("ZADD", queueKey, integer(ticket), token)
    writePlace()
  end
  return "wait", integer(ahead), string.format("%.0f %.0f", untilNextEnd(), math.ceil(now))
end

-- Its tokens stand where an id would, with commas between them.
function steps.keep()
  local tokens, fields, isWaiting, absent = {}, {}, {}, {}
  for each in string.gmatch(id, "[^,]+") do tokens[#tokens + 1] = each end
  local deadline
  for at, place in ipairs(ticket > 0 and redis.call("HMGET", waitersKey, unpack(tokens)) or {}) do
    local demand, name = string.match(place or "", "^(%d+ %d+ )%d+( %S*)$")
    if demand then
      deadline = deadline or beat()
      isWaiting[tokens[at]] = true
      fields[#fields + 1], fields[#fields + 2] = tokens[at], demand .. deadline .. name
    end
  end
  if deadline then write("HSET", waitersKey, unpack(fields)) end
  reserveForWaiters()
  for _, each in ipairs(reserved) do isWaiting[string.match(each, "^%S*")] = nil end
  for _, each in ipairs(tokens) do
    if not isWaiting[each] then absent[#absent + 1] = each end
  end
  return "kept", table.concat(absent, ",")
end

function steps.renew()
  local mine = namedHolders()[1]
  local isHeld = mine and mine.fence ~= "0"
  if isHeld then extend(mine) end
  reserveForWaiters()
  if isHeld then return "yes", mine.fence, mine.token end
  return "no"
end

function steps.release()
  local named, word = namedHolders(), "no"
  for _, holder in ipairs(named) do
    if holder.fence ~= "0" then word = "yes" end
    forgetPlaceOf(holder)
    removeHolder(holder)
    changed = true
  end
  if ticket > 0 and token ~= "" and #named == 0 then dequeue(token) end
  reserveForWaiters()
  return word
end

-- A line is "<token> <id> <weight> <fence> <time left> <ticket>". Reservations are listed too.
local function list()
  local lines = { "yes" }
  local function add(token, id, weight, fence, deadline, ticket)
    local left = math.max(0, math.floor(deadline - now))
    lines[#lines + 1] = string.format("%s %s %s %s %.0f %.0f", token, id, weight, fence, left, ticket)
  end
  for _, holder in ipairs(allHolders()) do add(holder.token, holder.id, holder.weight, holder.fence, holder.deadline, 0) end
  if op == "waiters" and ticket > 0 then
    local queue, fields, places = redis.call("ZRANGE", queueKey, "0", "-1", "WITHSCORES"), redis.call("HGETALL", waitersKey), {}
    for at = 1, #fields, 2 do places[fields[at]] = fields[at + 1] end
    for at = 1, #queue, 2 do
      local weight, _, deadline, id = string.match(places[queue[at]] or "", PLACE)
      if weight and tonumber(deadline) > now then add(queue[at], id, weight, "0", tonumber(deadline), tonumber(queue[at + 1])) end
    end
  end
  return table.concat(lines, "\n")
end

local function answer(at)
  local details
  op, token, horizon, details = string.match(ARGV[at], "^(%a+) (%S*) (%d+) ?(.*)$")
  ttl, leastFence, weight, limit, heartbeat, maxHold, maxWaiters, id =
    string.match(details == "" and "0 0 0 0 0 0 0 " or details, "^(%d+) (%d+) (%d+) (%d+) (%d+) (%d+) (%d+) (.*)$")
  leastFence, heartbeat, maxHold, reserved = tonumber(leastFence), tonumber(heartbeat), tonumber(maxHold), {}
  if op == "holders" or op == "waiters" then return list() end

  local receiptKey = KEYS[4 * at - 2]
  local receipt = written[receiptKey]
  if receipt then return op == "release" and receipt or "no" end
  longestHorizon = math.max(longestHorizon, tonumber(horizon))
  if op ~= "acquire" then isKeeping = true end
  local word, first, second = steps[op]()
  if op == "release" then written[receiptKey], receipts[receiptKey] = word, horizon end
  if #reserved > 0 then second = (second or "") .. "\n" .. table.concat(reserved, "\n") end
  return word .. "\n" .. (first or "") .. "\n" .. (second or "")
end

for _, at in ipairs(requests) do replies[at] = answer(at) end
if isCorrupt then return false end

if changed and longestHorizon > 0 then
  -- The record outlives every term and wait, and stays until the clock has passed its fence.
  local keepUntil = math.max(now + longestHorizon, waitsUntil, fence / 1000, lastEnd())
  local heading = string.format("1:%.0f %.0f %.0f", fence, ticket, waitsUntil)
  writeRecord(recordKey, heading, integer(keepUntil - now + 2))
end
if hasBeaten and ticket > 0 then
  local keep = integer(waitsUntil - now + 1)
  redis.call("PEXPIRE", queueKey, keep)
  redis.call("PEXPIRE", waitersKey, keep)
end
for receiptKey, keep in pairs(receipts) do write("SET", receiptKey, written[receiptKey], "PX", keep) end
return true`;
