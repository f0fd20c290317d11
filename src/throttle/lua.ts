import { SET } from "../store/lua.ts";

/**
 * Answers the requests of script.ts, for any keys. machine.ts is its specification.
 *
 * A take reads only a window's oldest and newest slots, so the others stay text, and the line has their total. Receipts
 * are in the record, which spares Upstash a command. Once they fill their share of it, a writer's has a key of its own.
 */
export const throttleSource = (): string => `${SET}

-- KEYS  for each request, its record and the key of its writer's receipt
-- ARGV  for each, "<writer> <serial> <horizon> <shape> <kind> <period> <count> <a quota's end>", and then
--       " <op> <amount> <limit> <time> <times>" for each run of calls
-- A record is "2:", its receipts, a line for each shape, and ".". Each of the first two ends in a line feed.
--   A receipt  "<writer> <serial> <horizon> <the time> <used before> <1 if it was blocked>,"
--   A line     "<shape> <when its slots end> <blocked until> <used>", then " <until> <used>" for each slot, oldest first.
--              A bucket's one slot has its since in place of its until.
-- A reply is a receipt's last three numbers, "<blocked until>", and the slots if they say anything new.
local match, gmatch, find, sub, format = string.match, string.gmatch, string.find, string.sub, string.format
local floor, min, max = math.floor, math.min, math.max
local MAX_RECEIPTS_LENGTH, MAX_USED, MAX_REFILL = 800, 9007199254740991, 3155760000000000

local stored = redis.call("MGET", unpack(KEYS))
local time = redis.call("TIME")
local nowText = time[1] .. sub("00000" .. time[2], -6)
local now = nowText + 0

-- The request's rule and calls. Requests that come together mostly have the same, which is then parsed once.
local parsed, horizon, shape, marker, isBucket, period, count, ending, width, calls
-- What the key has used of that rule. A bucket has since and no slots.
local used, since, slots, blockedUntil

local function parseRequest(text)
  local kind, rest
  horizon, shape, kind, period, count, ending, rest = match(text, "^(%d+) (%S+) (%a+) (%d+) (%d+) (%d+)(.*)")
  parsed, horizon, marker, isBucket, period, count, calls = text, horizon + 0, "\\n" .. shape .. " ", kind == "bucket", period + 0, count + 0, {}
  if kind == "quota" then ending, width = ending + 0, 1 else ending, width = nil, math.ceil(period / 32) end
  for op, amount, limit, length, times in gmatch(rest, " (%a+) (%S+) (%d+) (%d+) (%d+)") do
    calls[#calls + 1] = { op, amount + 0, limit + 0, length + 0, times + 0 }
  end
end

local function timeToGain(tokens) return min(floor((tokens * period + count - 1) / count), MAX_REFILL) end
local function tokensBegunIn(length) return floor((length * count + period - 1) / period) end

-- Reads this rule's line, and drops what has come back. Gives whether the line is sound.
local function readLine(line)
  local lastEnd, blocked, total, first, amount, after = match(line, "^(%d+) (%d+) (%d+)()")
  if not lastEnd or #lastEnd > 16 or #blocked > 16 then return false end
  if blocked ~= "0" and blocked + 0 > now then blockedUntil = blocked + 0 end
  if total == "0" then return first > #line end
  local at = first
  first, amount, after = match(line, "^ (%d+) (%d+)()", at)
  if not first or #first > 16 or (not isBucket and first + 0 > lastEnd + 0) then return false end
  if lastEnd + 0 <= now then return true end
  used = total + 0
  if isBucket then
    local gained = floor(max(0, now - first) * count / period)
    used, since = max(0, used - gained), first + (gained > 0 and timeToGain(gained) or 0)
    return amount == total and after > #line
  end
  while first + 0 <= now do
    used, at = used - amount, after
    first, amount, after = match(line, "^ (%d+) (%d+)()", at)
    if not first then return false end
  end
  slots = sub(line, at)
  return used >= amount + 0
end

-- Format 1 has the millisecond at which a bucket is full again.
local function readFormat1(record)
  if find(record, '^1:{"receipts":%[.*}$') then return true end
  local fullAt = tonumber(match(record, '^1:{"state":(%-?%d[%d.e+-]*),"receipts":%[.*}$') or "")
  if not fullAt or math.abs(fullAt) >= 9e12 then return false end
  fullAt = floor(fullAt * 1000 + 0.5)
  if fullAt <= now then return true end
  used = min(tokensBegunIn(fullAt - now), MAX_USED)
  since = fullAt - timeToGain(used)
  if not isBucket then slots = format(" %d %d", ending or max(fullAt, since + period), used) end
  return true
end

-- Gives the lines of other shapes that still count, and when the last of them ends. Nothing if one is corrupt.
local function liveLines(lines)
  local live, latest = "", 0
  for line in gmatch(lines, "\\n[^\\n]*") do
    local lastEnd, blocked, rest = match(line, "^\\n%S+ (%d+) (%d+) %d+(.*)")
    if not lastEnd or #lastEnd > 16 or #blocked > 16 or string.gsub(rest, " %d+ %d+", "") ~= "" then return end
    lastEnd = max(lastEnd + 0, blocked + 0)
    if lastEnd > now then live, latest = live .. line, max(latest, lastEnd) end
  end
  return live, latest
end

-- Gives the record's receipts, and what liveLines does.
local function read(record)
  used, since, slots, blockedUntil = 0, now, "", 0
  if not record then return "", "", 0 end
  if sub(record, 1, 2) ~= "2:" then return "", readFormat1(record) and "", 0 end
  local linesAt = find(record, "\\n", 1, true)
  if not linesAt or sub(record, -2) ~= "\\n." then return end
  local receipts = sub(record, 3, linesAt - 1)
  local from, to = find(record, marker, linesAt, true)
  if not from then return receipts, liveLines(sub(record, linesAt, -3)) end
  local after = find(record, "\\n", to, true)
  if not readLine(sub(record, to + 1, after - 1)) then return end
  if from == linesAt and after == #record - 1 then return receipts, "", 0 end
  return receipts, liveLines(sub(record, linesAt, from - 1) .. sub(record, after, -3))
end

-- Gives where the newest slot begins in slots, its end and its tokens.
local function newestSlot()
  local at, lastEnd, amount = match(slots, "() (%d+) (%d+)$", #slots > 36 and -36 or 1)
  return at or 1, (lastEnd or 0) + 0, amount
end

local function add(amount)
  if amount <= 0 then return end
  if isBucket then
    if used == 0 then since = max(since, now) end
  else
    local newEnd, at, lastEnd, last = ending or now + period, newestSlot()
    if last and floor(lastEnd / width) >= floor(newEnd / width) then
      slots = sub(slots, 1, at - 1) .. format(" %d %d", max(lastEnd, newEnd), last + amount)
    else
      slots = slots .. format(" %d %d", newEnd, amount)
    end
  end
  used = used + amount
end

-- Leaves in each slot what keep(until, tokens) says. Meanwhile used is what the older ones have kept.
local function rewriteSlots(keep)
  used = 0
  slots = string.gsub(slots, " (%d+) (%d+)", function(slotEnd, amount)
    local kept = max(0, keep(slotEnd + 0, amount + 0))
    used = used + kept
    return kept > 0 and format(" %s %d", slotEnd, kept) or ""
  end)
end

local function keepOldest(most)
  if isBucket then used = max(0, most) else rewriteSlots(function(_, amount) return min(amount, most - used) end) end
end

local function giveBack(amount, slotEnd)
  if slotEnd <= now then return end
  if isBucket then
    used = max(0, used - min(amount, tokensBegunIn(slotEnd - now)))
    if slotEnd - timeToGain(amount) < now then since = max(since, now) end
  else
    rewriteSlots(function(each, had) return floor(each / width) == floor(slotEnd / width) and had - amount or had end)
  end
end

-- Gives what was used before the runs, whether to write, whether that needs room, and whether all were allowed takes.
local function step()
  local before, writes, grows, arePlain = used, false, false, true
  for at = 1, #calls do
    local op, amount, limit, length, times = unpack(calls[at])
    if op == "take" then
      local allowed = blockedUntil > 0 and 0 or min(times, floor((limit - used) / amount))
      if allowed > 0 then writes, grows = true, true add(allowed * amount) end
      if allowed < times then
        arePlain = false
        if blockedUntil == 0 and length > 0 then writes, blockedUntil = true, now + length end
      end
    else
      -- Even one that changes nothing leaves a receipt, or a late copy of it could free a token too many.
      writes, arePlain = writes or op ~= "peek", false
      if op == "giveBack" then giveBack(amount, length) before = used
      elseif op == "reset" then keepOldest(0) blockedUntil = 0
      elseif op == "block" then blockedUntil = max(blockedUntil, length > 0 and now + length or 0)
      elseif amount < 0 then keepOldest(used + amount)
      elseif op ~= "peek" then grows = true add(op == "raise" and amount - used or min(amount, MAX_USED - used)) end
    end
  end
  return before, writes, grows, arePlain
end

local function printSlots()
  return isBucket and used > 0 and format(" %d %d", since, used) or slots
end

local written = {}

local function answer(key, record, apartKey, apart, request)
  local writerEnd = find(request, " ", 1, true)
  local serialEnd = find(request, " ", writerEnd + 1, true)
  local rest = sub(request, serialEnd + 1)
  if rest ~= parsed then parseRequest(rest) end

  local receipts, others, lastEnd = read(record)
  if not others then return "unreadable " .. (match(record, "^%d+:") or "") end

  -- A resend gets its first answer. A request that a later one has overtaken does nothing.
  local own = find(receipts, sub(request, 1, writerEnd), 1, true)
  if own or apart then
    local serial, first, after = match(own and receipts or apart, "^(%d+) %d+ (%d+ %d+ %d),()", (own or 3) + writerEnd)
    if not serial then return "unreadable" end
    local lead = serial - sub(request, writerEnd + 1, serialEnd - 1)
    if lead > 0 then return "overtaken" end
    if lead == 0 then return format("%s %d", first, blockedUntil) .. printSlots() end
    if own then receipts = sub(receipts, 1, own - 1) .. sub(receipts, after) end
  end
  if ending and (now >= ending or now < ending - period) then return "outside " .. nowText end

  local wasBlocked = blockedUntil > 0 and 1 or 0
  local before, writes, grows, arePlain = step()
  local reply, printed = format("%s %d %d", nowText, before, wasBlocked), printSlots()
  local blocked = blockedUntil > 0 and format(" %d", blockedUntil) or " 0"
  -- A refusal writes nothing, so a flood of them costs little. A late copy of one can use a token, and never free one.
  if not writes then return reply .. blocked .. printed end

  -- Receipts are in the order of their writes, so those that have passed are at the front.
  while receipts ~= "" do
    local keptFor, writtenAt, after = match(receipts, "^%S+ %d+ (%d+) (%d+) %d+ %d,()")
    if not after then return "unreadable" end
    if writtenAt + keptFor * 1000 > now then break end
    receipts = sub(receipts, after)
  end
  local receipt = format("%s%d %s,", sub(request, 1, serialEnd), horizon, reply)
  local isApart = not own and #receipts > MAX_RECEIPTS_LENGTH

  local line = ""
  if used > 0 or blockedUntil > 0 then
    local slotsEnd = used == 0 and 0 or isBucket and since + timeToGain(used) or select(2, newestSlot())
    line, lastEnd = format("%s%d%s %d", marker, slotsEnd, blocked, used) .. printed, max(lastEnd, slotsEnd, blockedUntil)
  end
  record = "2:" .. receipts .. (isApart and "" or receipt) .. line .. others .. "\\n."
  local ttl = format("%d", max(horizon, floor((lastEnd - now) / 1000) + 2))
  if grows then redis.call("SET", key, record, "PX", ttl) else set(key, record, ttl, true) end
  if isApart then redis.call("SET", apartKey, "2:" .. receipt, "PX", format("%d", horizon)) end
  written[key], written[apartKey] = record, isApart and "2:" .. receipt
  return reply .. blocked .. ((isBucket or not arePlain) and printed or "")
end

local replies = {}
for at = 1, #ARGV do
  local key, apartKey = KEYS[2 * at - 1], KEYS[2 * at]
  replies[at] = answer(key, written[key] or stored[2 * at - 1], apartKey, written[apartKey] or stored[2 * at], ARGV[at])
end
return replies`;
