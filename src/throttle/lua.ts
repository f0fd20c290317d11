import { SET } from "../store/lua.ts";
import { MAX_REFILL_US, SLOTS_PER_WINDOW } from "./rule.ts";

const LINE = '"^2:(%S+) ([%d/]+) (%d+) (%d+) (%d+)()"';
const REST = '"(%d+) %d+ (%d+) %d+(.*)\\n$"';
const SLOT = '"^ (%d+) (%d+)()"';
const RUN = '"^ (%a+) (%d+) (%d+) (%d+) (%d+)()"';
/** About 16 writers. */
const MAX_RECEIPTS_LENGTH = 800;
const MAX_INTEGER = 9_007_199_254_740_991;

/**
 * Answers the requests of script.ts, for any keys. machine.ts is its specification. As in sql.ts, the runs are folded
 * over the key's total and its block, and the slots are changed once.
 *
 * A take reads only a window's newest slot and its oldest, so the others stay text. Receipts are in the record, which
 * spares Upstash a command. Once they fill their share of it, a new writer's has a key of its own.
 */
export const throttleSource = (): string => `
-- KEYS  for each request, its record and the key for its writer's receipt
-- ARGV  for each, "<writer> <serial> <horizon> <shape> <period> <count> <a quota's end, or 0>", and then
--       " <op> <amount> <limit> <time> <times>" for each run of calls. A giveBack's limit is its lastReset.
-- A record is "2:", a line for each shape with the latest first, ";" and the receipts.
--   A line     "<shape> <blocked until> <used> <until> <tokens>", which ends with the newest slot,
--              then " <until> <tokens>" for each older one from the oldest, and a line feed.
--              A bucket has only the first part, with its since in place of the tokens.
--              While a reset is remembered, "<its at>/<its until>/" comes before <blocked until>.
--   A receipt  "<writer> <serial> <horizon> <the time> <used before> <1 if it was blocked>,"
--              If a reset was remembered, "/<its at>" comes before the comma.
-- A reply is a receipt from <the time> on. Unless only allowed takes have changed a window,
-- the line follows from <blocked until> on.
local match, find, sub, format, floor = string.match, string.find, string.sub, string.format, math.floor

local stored, time = redis.call("MGET", unpack(KEYS)), redis.call("TIME")
local now = time[1] * 1000000 + time[2]
local nowText = format("%d", now)

-- The request, with its first run. Those that come together are mostly the same text, which is parsed once.
local parsed, stamp, writer, serial, horizon, keptFor, shape, period, count, ending, width, isBucket
local op, amount, limit, length, times, runsAt

local function timeToGain(tokens)
  local span = (tokens * period + count - 1) / count
  return span < ${MAX_REFILL_US} and span - span % 1 or ${MAX_REFILL_US}
end

-- What a take seldom needs. A script makes its functions anew each time that it runs, so these are made on demand.
local function seldom()
  local min, max, those = math.min, math.max, {}
  local function tokensBegunIn(span) return floor((span * count + period - 1) / period) end
  ${SET}
  those.set = set

  -- Format 1 has the millisecond at which a bucket is full again.
  local function lineOfFormat1(record)
    local fullAt = find(record, '^1:{"receipts":%[.*}$') and 0
      or tonumber(match(record, '^1:{"state":(%-?%d[%d.e+-]*),"receipts":%[.*}$') or "")
    if not fullAt or math.abs(fullAt) >= 9e12 then return end
    fullAt = floor(fullAt * 1000 + 0.5)
    if fullAt <= now then return " 0 0 0 0" end
    local used = min(tokensBegunIn(fullAt - now), ${MAX_INTEGER})
    local since = fullAt - timeToGain(used)
    if isBucket then return format(" 0 %d %d %d", used, since + timeToGain(used), since) end
    return format(" 0 %d %d %d", used, ending or max(fullAt, since + period), used)
  end

  -- Gives the record with the request's line first. Nothing if it is not in a known format.
  function those.withOwnLineFirst(record)
    if sub(record, 1, 2) ~= "2:" then
      local line = lineOfFormat1(record)
      return line and "2:" .. shape .. line .. "\\n;"
    end
    record = "\\n" .. sub(record, 3)
    local from = find(record, "\\n" .. shape .. " ", 1, true)
    if not from then return "2:" .. shape .. " 0 0 0 0" .. record end
    local to = find(record, "\\n", from + 1, true)
    return to and "2:" .. sub(record, from + 1, to - 1) .. sub(record, 1, from - 1) .. sub(record, to)
  end

  -- Gives the lines that still count, and when the last of them ends. Nothing if one is corrupt.
  function those.liveLines(lines)
    local live, latest = "", 0
    for line in string.gmatch(lines, "[^\\n]*\\n?") do
      if line == "" then break end
      local resetEnd, rest = match(line, "^%S+ %d+/(%d+)/(.*)")
      local blocked, lastEnd, older = match(rest or line, rest and "^" .. ${REST} or "^%S+ " .. ${REST})
      lastEnd = older and string.gsub(older, " %d+ %d+", "") == "" and max(blocked + 0, lastEnd + 0, (resetEnd or 0) + 0)
      if not lastEnd or lastEnd > ${MAX_INTEGER} then return end
      if lastEnd > now then live, latest = live .. line, max(latest, lastEnd) end
    end
    return live, latest
  end

  -- Leaves in each slot what keep(until, tokens, those kept so far) says. Gives the total, the newest and the older.
  local function rewritten(newestEnd, newest, older, keep)
    local used, lastEnd, last, kept = 0, 0, 0, ""
    for slotEnd, tokens in string.gmatch(older .. format(" %d %d", newestEnd, newest), " (%d+) (%d+)") do
      tokens = keep(slotEnd + 0, tokens + 0, used)
      if tokens > 0 then
        if last > 0 then kept = kept .. format(" %d %d", lastEnd, last) end
        used, lastEnd, last = used + tokens, slotEnd + 0, tokens
      end
    end
    return used, lastEnd, last, kept
  end

  function those.keepingOldest(most, newestEnd, newest, older)
    return rewritten(newestEnd, newest, older, function(_, tokens, kept) return min(tokens, most - kept) end)
  end

  function those.givingBack(tokens, slotEnd, used, newestEnd, newest, older)
    if isBucket then
      local since = slotEnd - timeToGain(tokens) <= newest + 1 and max(newest, now) or newest
      return max(0, used - min(tokens, tokensBegunIn(slotEnd - now))), newestEnd, since, older
    end
    return rewritten(newestEnd, newest, older, function(each, had)
      return floor(each / width) == floor(slotEnd / width) and had - tokens or had
    end)
  end

  seldom = function() return those end
  return those
end

local function answer(key, record, apartKey, apart, request)
  if request ~= parsed then
    stamp, writer, serial, horizon, shape, period, count, ending, op, amount, limit, length, times, runsAt =
      match(request, "^((%S+ )(%d+) (%d+) )(%S+) (%d+) (%d+) (%d+) (%a+) (%d+) (%d+) (%d+) (%d+)()")
    parsed, isBucket, ending = request, sub(shape, 1, 1) == "b", ending ~= "0" and ending + 0
    serial, keptFor = serial + 0, horizon * 1000
    period, count, amount, limit, length, times = period + 0, count + 0, amount + 0, limit + 0, length + 0, times + 0
    width = (ending or isBucket) and 1 or math.ceil(period / ${SLOTS_PER_WINDOW})
  end

  -- Read the line, and drop what has come back. For a bucket, newest is its since.
  local blockedUntil, used, newestEnd, newest, older, others, lastEnd, receipts = 0, 0, 0, 0, "", "", 0, ""
  local resetAt, resetEnd = nil, 0
  if record then
    local found, blocked, total, ends, tokens, at = match(record, ${LINE})
    if found ~= shape then
      local given = record
      record = seldom().withOwnLineFirst(given)
      if not record then return "unreadable " .. (match(given, "^%d+:") or "") end
      found, blocked, total, ends, tokens, at = match(record, ${LINE})
    end
    local lineEnd = found and find(record, "\\n", at, true)
    local receiptsAt = lineEnd and find(record, ";", lineEnd, true)
    if not receiptsAt then return "unreadable" end
    if receiptsAt > lineEnd + 1 then others, lastEnd = seldom().liveLines(sub(record, lineEnd + 1, receiptsAt - 1)) end
    receipts = sub(record, receiptsAt + 1)
    if blocked ~= "0" then
      local itsAt, itsEnd, rest = match(blocked, "^(%d+)/(%d+)/(%d+)$")
      blocked = tonumber(rest or blocked)
      if not blocked or rest and math.max(itsAt + 0, itsEnd + 0) > ${MAX_INTEGER} then return "unreadable" end
      if blocked > now then blockedUntil = blocked end
      if rest and itsEnd + 0 > now then resetAt, resetEnd = itsAt + 0, itsEnd + 0 end
    end
    used, newestEnd, newest = total + 0, ends + 0, tokens + 0
    if not others or blockedUntil > ${MAX_INTEGER} or used > ${MAX_INTEGER} or newestEnd > ${MAX_INTEGER} then
      return "unreadable"
    end
    if newestEnd <= now then
      used, newestEnd, newest = 0, 0, 0
    elseif isBucket then
      if at < lineEnd or used == 0 or newest >= newestEnd then return "unreadable" end
      -- These name no count, so the bucket goes on at the rate that it has.
      if op == "refund" or op == "block" then period, count, parsed = newestEnd - newest, used, nil end
      local gained = floor((now - newest) * count / period)
      if gained >= used then used = 0 elseif gained > 0 then used, newest = used - gained, newest + timeToGain(gained) end
    else
      while at < lineEnd do
        local slotEnd, had, after = match(record, ${SLOT}, at)
        if not slotEnd then return "unreadable" end
        if slotEnd + 0 > now then older = sub(record, at, lineEnd - 1) break end
        used, at = used - had, after
      end
      if used < newest or (used > newest) ~= (older ~= "") then return "unreadable" end
    end
  end

  -- A resend gets its first answer. A request that a later one has overtaken does nothing.
  local reply
  local own, serialAt = find(receipts, writer, 1, true)
  if own or apart then
    local last, after = match(own and receipts or apart, "^(%d+) [^,]*,()", (serialAt or #writer + 2) + 1)
    last = last and last + 0
    if not last or last > ${MAX_INTEGER} then return "unreadable" end
    if last == serial then
      reply = match(own and receipts or apart, "^%d+ %d+ ([^,]*)", (serialAt or #writer + 2) + 1)
    elseif last > serial then
      return "overtaken"
    elseif own then
      receipts = (own == 1 and after > #receipts) and "" or sub(receipts, 1, own - 1) .. sub(receipts, after)
    end
  end

  local writes, frees, isBrief = false, false, not (isBucket or reply)
  if not reply then
    if ending and (now >= ending or now < ending - period) then return "outside " .. nowText end
    local before, lowest, wasBlocked, lastReset = used, used, blockedUntil > 0, resetAt
    local op, amount, limit, length, times, at = op, amount, limit, length, times, runsAt
    while true do
      if op == "take" then
        local allowed = blockedUntil > 0 and 0 or floor((limit - used) / amount)
        if allowed > 0 then writes, used = true, used + amount * (allowed < times and allowed or times) end
        if allowed < times then
          isBrief = false
          if blockedUntil == 0 and length > 0 then writes, blockedUntil = true, now + length end
        end
      else
        -- Even one that changes nothing leaves a receipt, or a late copy of it could free a token too many.
        writes, isBrief = writes or op ~= "peek", false
        if op == "giveBack" and length > now and (not resetAt or resetAt == limit) then
          used, newestEnd, newest, older = seldom().givingBack(amount, length, used, newestEnd, newest, older)
          before, lowest = used, used
        elseif op == "add" then used = math.min(used + amount, ${MAX_INTEGER})
        elseif op == "refund" then used = math.max(0, used - amount)
        elseif op == "raise" then used = math.max(used, amount)
        elseif op == "reset" then
          local heldUntil = ending or now + (isBucket and timeToGain(math.max(amount, used)) or period)
          resetAt, resetEnd = math.max(now, (resetAt or 0) + 1), math.max(heldUntil, newestEnd, resetEnd)
          used, blockedUntil = 0, 0
        elseif op == "block" and length > 0 then blockedUntil = math.max(blockedUntil, now + length)
        end
        if used < lowest then lowest = used end
        frees = frees or op == "giveBack" or op == "refund" or op == "reset"
      end
      if at > #request then break end
      op, amount, limit, length, times, at = match(request, ${RUN}, at)
      amount, limit, length, times = amount + 0, limit + 0, length + 0, times + 0
    end

    -- The oldest tokens stay, up to the lowest total, and the rest are new.
    frees, reply = frees or used == lowest, format(wasBlocked and "%s %d 1" or "%s %d 0", nowText, before)
    if lastReset then reply = format("%s/%d", reply, lastReset) end
    if isBucket then
      if lowest == 0 and newest < now then newest = now end
    else
      if lowest < before then lowest, newestEnd, newest, older = seldom().keepingOldest(lowest, newestEnd, newest, older) end
      if used > lowest then
        local newEnd = ending or now + period
        if newest > 0 and newestEnd < newEnd - newEnd % width then
          older, newest = older .. format(" %d %d", newestEnd, newest), 0
        end
        newestEnd, newest = newEnd > newestEnd and newEnd or newestEnd, newest + (used - lowest)
      end
    end
  end
  if isBucket then newestEnd = used > 0 and newest + timeToGain(used) or 0 end
  local line = blockedUntil > 0 and format(" %d %d %d %d", blockedUntil, used, newestEnd, newest)
    or format(" 0 %d %d %d", used, newestEnd, newest)
  -- A refusal writes nothing, so a flood of them costs little. A late copy of one can use a token, and never free one.
  if not writes then return reply .. line .. older end

  -- Receipts are in the order of their writes, so those that have passed are at the front.
  while receipts ~= "" do
    local itsHorizon, writtenAt, after = match(receipts, "^%S+ %d+ (%d+) (%d+) %d+ [%d/]+,()")
    if not after then return "unreadable" end
    if writtenAt + itsHorizon * 1000 > now then break end
    receipts = sub(receipts, after)
  end
  apart = not own and #receipts > ${MAX_RECEIPTS_LENGTH} and "2:" .. stamp .. reply .. ","
  local kept = resetAt and format(" %d/%d/%s", resetAt, resetEnd, sub(line, 2)) or line
  record = "2:" .. shape .. kept .. older .. "\\n" .. others .. ";" .. receipts
    .. (apart and "" or stamp) .. (apart and "" or reply) .. (apart and "" or ",")
  if newestEnd > lastEnd then lastEnd = newestEnd end
  if blockedUntil > lastEnd then lastEnd = blockedUntil end
  if resetEnd > lastEnd then lastEnd = resetEnd end
  local ttl = lastEnd - now < keptFor and horizon or format("%d", floor((lastEnd - now) / 1000) + 2)
  -- A full server refuses a batch only if it takes tokens and frees none.
  if frees then seldom().set(key, record, ttl, true) else redis.call("SET", key, record, "PX", ttl) end
  if apart then redis.call("SET", apartKey, apart, "PX", horizon) end
  return isBrief and reply or reply .. line .. older, record, apart
end

if #ARGV == 1 then return (answer(KEYS[1], stored[1], KEYS[2], stored[2], ARGV[1])) end
local replies, written = {}, {}
for at = 1, #ARGV do
  local key, apartKey = KEYS[2 * at - 1], KEYS[2 * at]
  local record, apart = written[key] or stored[2 * at - 1], written[apartKey] or stored[2 * at]
  replies[at], record, apart = answer(key, record, apartKey, apart, ARGV[at])
  if record then written[key] = record end
  if apart then written[apartKey] = apart end
end
return replies`;
