/**
 * The gate of src/lock/gate/machine.ts, which is its specification. src/lock/gate/script.ts calls it. The queue
 * lives in keys of its own, so that a hand-over costs the same however many wait, and a lock that nobody waits for
 * is one short string.
 */
export const gateScript: string = String.raw`
-- KEYS[1]  "1:<last fence> <last ticket> <last waiter's deadline>", then one line per holder:
--          "<token> <weight> <deadline> <fence> <cap> <id>". Tickets number the waiters, and the last is 0 while nobody waits.
-- KEYS[2]  the receipt of this request, or of its token's release
-- KEYS[3]  sorted set of waiting tokens, by ticket
-- KEYS[4]  hash from a waiting token to "<weight> <limit> <deadline> <id>"
-- ARGV     the operation, the token, the receipts' horizon and, where the operation needs them, the ttl and
--          "<least fence> <weight> <limit> <heartbeat> <max hold> <max waiters> <id>"
-- Fences are printed with %.0f, because tostring keeps only 14 digits.
local op, token, horizon, ttl = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local stored = redis.call("MGET", KEYS[1], KEYS[2])
local record, receipt = stored[1] or "1:0 0 0", stored[2]
-- A release that was resent gets its first answer, and an acquire that comes after its release gets nothing.
if receipt then return { op == "release" and receipt or "no" } end
local time = redis.call("TIME")
local micros = time[1] * 1000000 + time[2]
local now = micros / 1000

-- Two short cuts, which write what the long way would: taking a free gate, and leaving one that nobody wants.
if op == "acquire" then
  local last = string.match(record, "^1:(%d+) 0 0$")
  local weight, id = string.match(ARGV[5], "^0 (%d+) %d+ %d+ 0 %d+ (.*)")
  if last and weight and micros > tonumber(last) then
    local fence = time[1] .. string.sub("00000" .. time[2], -6)
    local holder = token .. " " .. weight .. " " .. math.ceil(now + ttl) .. " " .. fence .. " 0 " .. id
    redis.call("SET", KEYS[1], "1:" .. fence .. " 0 0\n" .. holder, "PX", ttl + 2)
    return { "yes", fence }
  end
elseif op == "release" then
  local free, last, holder, deadline = string.match(record, "^(1:(%d+) 0 0)\n(%S+) %d+ (%d+) [1-9]%d* %d+ %S*$")
  if holder == token and tonumber(deadline) > now and micros >= tonumber(last) then
    redis.call("SET", KEYS[1], free, "PX", horizon)
    redis.call("SET", KEYS[2], "yes", "PX", horizon)
    return { "yes" }
  end
end

local fence, ticket, waitsUntil, lines = string.match(record, "^1:(%d+) (%d+) (%d+)(.*)$")
if not fence then return { "unreadable", string.sub(record, 1, 10) } end
fence, ticket, waitsUntil = tonumber(fence), tonumber(ticket), tonumber(waitsUntil)
local MAX_SAFE = 9007199254740991
if math.max(fence, ticket, waitsUntil) >= MAX_SAFE then return { "unreadable", "" } end
local leastFence, weight, limit, heartbeat, maxHold, maxWaiters, id =
  string.match(ARGV[5] or "0 0 0 0 0 0 ", "^(%d+) (%d+) (%d+) (%d+) (%d+) (%d+) (.*)")
leastFence, heartbeat, maxHold = tonumber(leastFence), tonumber(heartbeat), tonumber(maxHold)

local holders, used, changed = {}, 0, false
local at = 1
while at <= #lines do
  local _, last, t, w, d, f, c, i = string.find(lines, "^\n(%S+) ([1-9]%d*) ([1-9]%d*) (%d+) (%d+) (%S*)", at)
  if not last or tonumber(f) > fence or math.max(w, d, c) > MAX_SAFE then return { "unreadable", "" } end
  at = last + 1
  if tonumber(d) > now then
    used = used + w
    holders[#holders + 1] = { token = t, weight = w, deadline = tonumber(d), fence = f, cap = c, id = i }
  else
    changed = true
  end
end

local function holderIdOf(holder)
  return holder.id == "" and holder.token or holder.id
end

local function fits(weight, limit, name)
  if used + weight > tonumber(limit) then return false end
  for _, holder in ipairs(holders) do
    if holderIdOf(holder) == name then return false end
  end
  return true
end

local function hold(t, weight, deadline, i)
  used, changed = used + weight, true
  holders[#holders + 1] = { token = t, weight = weight, deadline = deadline, fence = "0", cap = "0", id = i }
  return holders[#holders]
end

local function dequeue(t)
  redis.call("ZREM", KEYS[3], t)
  redis.call("HDEL", KEYS[4], t)
end

-- Drops dead waiters from the head, and reserves the gate for each that fits.
local function reserveForWaiters()
  while ticket > 0 do
    local head = redis.call("ZRANGE", KEYS[3], 0, 0)[1]
    if not head then
      ticket, waitsUntil, changed = 0, 0, true
      return
    end
    local weight, limit, deadline, i = string.match(redis.call("HGET", KEYS[4], head) or "", "^([1-9]%d*) (%d+) (%d+) (%S*)$")
    if weight and tonumber(deadline) > now then
      if not fits(weight, limit, i == "" and head or i) then return end
      hold(head, weight, tonumber(deadline), i)
      if head ~= token then
        -- The channel is the store's prefix and the waiter's inbox. A user may lack the right to publish.
        local channel = string.match(KEYS[1], "^.*{") .. "wake:" .. string.match(head, "^[^.]*") .. "}"
        redis.pcall("PUBLISH", channel, head)
      end
    end
    dequeue(head)
  end
end

-- A term never gets shorter, and never passes its cap.
local function extend(holder)
  local deadline, cap = math.ceil(now + ttl), tonumber(holder.cap)
  holder.deadline, changed = math.max(holder.deadline, cap > 0 and math.min(deadline, cap) or deadline), true
  if leastFence > tonumber(holder.fence) then
    holder.fence, fence = string.format("%.0f", leastFence), math.max(fence, leastFence)
  end
end

local function matches(holder)
  if token ~= "" then return holder.token == token end
  return holder.fence ~= "0" and (id == "" or holderIdOf(holder) == id)
end

local function find()
  for _, holder in ipairs(holders) do
    if matches(holder) then return holder end
  end
end

local reply = { "no" }
if op == "acquire" then
  local function beat()
    local deadline = math.ceil(now + heartbeat)
    redis.call("HSET", KEYS[4], token, string.format("%s %s %.0f %s", weight, limit, deadline, id))
    waitsUntil, changed = math.max(waitsUntil, deadline), true
  end

  local isQueued = ticket > 0 and redis.call("ZSCORE", KEYS[3], token)
  if isQueued then beat() end
  reserveForWaiters()
  local mine = find()
  if not mine and ticket == 0 and fits(weight, limit, id == "" and token or id) then
    mine = hold(token, weight, 0, id)
  end

  if mine then
    if mine.fence == "0" then
      mine.deadline, leastFence = 0, math.max(leastFence, fence + 1, micros)
      if maxHold > 0 then mine.cap = string.format("%.0f", math.ceil(now + maxHold)) end
    end
    extend(mine)
    reply = { "yes", mine.fence }
  elseif heartbeat > 0 then
    if not isQueued and ticket > 0 and redis.call("ZCARD", KEYS[3]) >= tonumber(maxWaiters) then
      reply = { "full" }
    else
      if not isQueued then
        if ticket == 0 then redis.call("DEL", KEYS[3], KEYS[4]) end
        ticket = ticket + 1
        redis.call("ZADD", KEYS[3], ticket, token)
        beat()
      end
      local keep = string.format("%.0f", waitsUntil - now + 1)
      redis.call("PEXPIRE", KEYS[3], keep)
      redis.call("PEXPIRE", KEYS[4], keep)
      local soonest = math.huge
      for _, holder in ipairs(holders) do soonest = math.min(soonest, holder.deadline) end
      local retryIn = #holders > 0 and math.ceil(soonest - now) or 0
      reply = { "wait", tostring(redis.call("ZRANK", KEYS[3], token)), string.format("%.0f", retryIn) }
    end
  end
elseif op == "renew" then
  local mine = find()
  if mine and mine.fence ~= "0" then
    extend(mine)
    reply = { "yes", mine.fence, mine.token }
  end
  reserveForWaiters()
elseif op == "release" then
  local wasHolding = false
  for index = #holders, 1, -1 do
    local holder = holders[index]
    if matches(holder) then
      if holder.fence ~= "0" then reply[1] = "yes" end
      used, changed, wasHolding = used - holder.weight, true, true
      table.remove(holders, index)
    end
  end
  if ticket > 0 and token ~= "" and not wasHolding then dequeue(token) end
  reserveForWaiters()
  redis.call("SET", KEYS[2], reply[1], "PX", horizon)
else
  reply = { "yes" }
  for _, holder in ipairs(holders) do
    if holder.fence ~= "0" then
      local left = math.max(0, math.floor(holder.deadline - now))
      reply[#reply + 1] = string.format("%s %s %s %.0f", holderIdOf(holder), holder.weight, holder.fence, left)
    end
  end
  return reply
end

if changed then
  -- The record outlives every term and wait, and stays until the clock has passed its fence.
  local parts = { string.format("1:%.0f %.0f %.0f", fence, ticket, waitsUntil) }
  local last = math.max(now + horizon, waitsUntil, fence / 1000)
  for index, h in ipairs(holders) do
    parts[index + 1] = string.format("%s %s %.0f %s %s %s", h.token, h.weight, h.deadline, h.fence, h.cap, h.id)
    last = math.max(last, h.deadline)
  end
  redis.call("SET", KEYS[1], table.concat(parts, "\n"), "PX", string.format("%.0f", last - now + 2))
end
return reply`;
