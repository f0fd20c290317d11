import { SET } from "../store/lua.ts";

/**
 * Answers the requests of script.ts, for any keys. machine.ts is its specification.
 *
 * Release 0.1.0 writes a throttle by compare-and-swap, so this keeps that record, with its receipts in it. It is
 * cut and joined as text: cjson would round its numbers, and most receipts only have to be carried over. Redis's clock
 * is exact and the state is printed to the nanosecond, so the record needs no note.
 */
export const throttleSource = (): string => `${SET}

-- KEYS  a record for each request: 1:{"state":<when the debt is gone>,"receipts":[<receipt>,...]}
--       Our receipts are ["<writer> <reply>",<serial>,<deadline>].
-- ARGV  for each, "<serial> <writer> <the receipts' horizon>" and then " <operation> <number> <number>" for each call
-- A reply is "<the debt before the calls, in nanoseconds> <the time, in microseconds>".
local match, find, sub, format = string.match, string.find, string.sub, string.format
local stored = redis.call("MGET", unpack(KEYS))
local time = redis.call("TIME")
local micros = time[1] .. sub("00000" .. time[2], -6)
-- One number would not hold the time to the nanosecond.
local nowMs, nowNs = sub(micros, 1, -4) + 0, sub(micros, -3) * 1000

-- Gives the debt now in nanoseconds, the receipts, and the record's end. For a corrupt record, nothing.
local function parse(record)
  local ms, ns, from = match(record, '^1:{"state":(%d+)%.(%d%d%d%d%d%d),"receipts":%[()%["[^"]')
  if ms and #ms < 15 and sub(record, -3) == "]]}" then
    return (ms - nowMs) * 1000000 + (ns - nowNs), sub(record, from, -3), "]}"
  end

  -- This script did not write it, or left it without a state.
  local state, receipts, ending = match(record, '^1:{"state":(%-?%d[%d.e+-]*),"receipts":%[(.*)(%].*)')
  if not state then state, receipts, ending = 0, match(record, '^1:{"receipts":%[(.*)(%].*)') end
  local clearAt = receipts and tonumber(state)
  if not (clearAt and math.abs(clearAt) < 9e12 and (ending == "]}" or find(ending, '^%],"dropped":%d+}$'))) then return end
  receipts = string.gsub(receipts, '^%["",[^%]]*%],?', "")
  if receipts ~= "" and string.gsub(receipts .. ",", '%["[^"]*",%d+,%d+%],', "") ~= "" then return end
  return math.ceil((clearAt - nowMs) * 1000000 - nowNs), receipts, ending
end

-- Gives the new debt in milliseconds if the calls have changed it, and whether any has added to it.
local function debtAfter(calls, debt)
  local hasChanged, hasGrown = false, false
  for operation, first, second in string.gmatch(calls, " ([^ ]+) ([^ ]+) ([^ ]+)") do
    if operation == "take" then
      if debt <= second + 0 then debt, hasGrown = debt + first, true end
    elseif operation == "raise" then
      if debt < first + 0 then debt, hasGrown = debt + (first - debt), true end
    elseif operation == "giveBack" then
      local owed = first - math.max(0, micros / 1000 - second)
      if owed > 0 and debt > 0 then debt, hasChanged = math.max(0, debt - owed), true end
    elseif operation == "reset" then
      -- Even with no debt it leaves a receipt, or a late copy of it could give a turn too many.
      debt, hasChanged = 0, true
    end
  end
  return (hasChanged or hasGrown) and debt, hasGrown
end

local replies, written = {}, {}
-- Requests that come together mostly differ only in their serials, and are each one take. So the rest is parsed once.
local parsed, writer, horizon, calls, span, limit, deadline

local function answer(key, record, request)
  local space = find(request, " ", 1, true)
  local serial, rest = sub(request, 1, space - 1), sub(request, space + 1)
  if rest ~= parsed then
    writer, horizon, calls = match(rest, "^([^ ]+ )(%d+)(.*)")
    span, limit = match(calls, "^ take ([^ ]+) ([^ ]+)$")
    parsed, span, limit, deadline = rest, span and span + 0, limit and limit + 0, nil
  end

  local before, receipts, ending = 0, "", "]}"
  if record then before, receipts, ending = parse(record) end
  if not before then return "unreadable " .. (match(record, "^%d+:") or "") end
  if before < 0 then before = 0 end

  -- From here on, each receipt has a comma after it.
  if receipts ~= "" then receipts = receipts .. "," end
  local own, replyAt = find(receipts, writer, 1, true)
  if own then
    -- A resend gets its first reply. A request that a later one has overtaken does nothing.
    local reply, last, after = match(receipts, '^ ([^"]*)",(%d+),%d+%],()', replyAt)
    if not last then return "unreadable " end
    if last + 0 >= serial + 0 then return last == serial and reply or "overtaken" end
    receipts = sub(receipts, 1, own - 3) .. sub(receipts, after)
  end

  local reply = (before == 0 and "0 " or format("%d ", before)) .. micros
  local debt, hasGrown = before / 1000000, true
  if span then debt = debt <= limit and debt + span else debt, hasGrown = debtAfter(calls, debt) end
  -- A refusal writes nothing, so a flood of them costs little. A late copy of one can spend a turn, and never give one.
  if not debt then return reply end

  -- Receipts are in the order of their writes, so those that have passed are at the front.
  while receipts ~= "" do
    local passesAt, after = match(receipts, '^[^,]*,%d+,(%d+)%],()')
    if not passesAt or passesAt + 0 > nowMs then break end
    receipts = sub(receipts, after)
  end

  local clearIn = nowNs / 1000000 + debt
  local ms = clearIn - clearIn % 1
  local opening = debt > 0 and format('1:{"state":%d.%06d,"receipts":[', nowMs + ms, (clearIn - ms) * 1000000) or '1:{"receipts":['
  deadline = deadline or format(",%d]", nowMs + 1 + horizon)
  record = opening .. receipts .. '["' .. writer .. reply .. '",' .. serial .. deadline .. ending
  local ttl = ms < horizon + 0 and horizon or format("%d", ms + 2)

  if hasGrown then redis.call("SET", key, record, "PX", ttl) else set(key, record, ttl, true) end
  written[key] = record
  return reply
end

for at = 1, #KEYS do
  local key = KEYS[at]
  replies[at] = answer(key, written[key] or stored[at], ARGV[at])
end
return replies`;
