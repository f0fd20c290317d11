/**
 * Answers the requests of src/work/throttle/script.ts, for any keys. src/work/throttle/steps.ts is its specification.
 *
 * The first release writes a throttle by compare-and-swap, so this keeps that record, with its receipts in it. It
 * is cut and joined as text: cjson would round its numbers, and most receipts only have to be carried over.
 */
export const throttleScript: string = `
-- KEYS  a record for each request: 1:{"state":<when the debt is gone>,"receipts":[<the note>,<receipt>,...]}
--       The note is ["",<debt>,<from when it runs down>], and our receipt ["<writer> <reply>",<serial>,<deadline>].
-- ARGV  for each, "<writer> <serial> <the receipts' horizon>" and then " <operation> <number> <number>" for each call
-- A reply is "<the debt before the calls> <the time>". %.17g prints a number so that it is read back the same.
local RECEIPT = '%["[^"]*",%d+,%d+%],'
local stored = redis.call("MGET", unpack(KEYS))
local time = redis.call("TIME")
local micros = string.sub("00000" .. time[2], -6)
local nowText = time[1] .. string.sub(micros, 1, 3) .. "." .. string.sub(micros, 4)
local now = tonumber(nowText)

local function finite(text)
  local number = string.find(text, "^%-?%d[%d.e+-]*$") and tonumber(text)
  return number and number > -math.huge and number < math.huge and number
end

-- Gives the debt now, the receipts with a comma after each, and what follows them. For a corrupt record, nothing.
local function parse(record)
  if not record then return 0, "", "" end
  local state, receipts, rest = string.match(record, '^1:{"state":([^,]+),"receipts":%[(.*)%](.*)}$')
  if not state then state, receipts, rest = "0", string.match(record, '^1:{"receipts":%[(.*)%](.*)}$') end
  local clearAt = receipts and finite(state)
  if not clearAt or (rest ~= "" and not string.find(rest, '^,"dropped":%d+$')) then return end
  if receipts ~= "" then receipts = receipts .. "," end

  local debt, at, others = string.match(receipts, '^%["",([^,]+),([^,]+)%],(.*)')
  if debt then debt, at, receipts = tonumber(debt), tonumber(at), others end
  if not (debt and at and at + debt == clearAt) then debt, at = clearAt, 0 end
  if string.gsub(receipts, RECEIPT, "") ~= "" then return end
  return math.max(0, debt - (now - at)), receipts, rest
end

local function debtAfter(calls, debt)
  local hasChanged, hasGrown = false, false
  for operation, first, second in string.gmatch(calls, " (%a+) ([^ ]+) ([^ ]+)") do
    if operation == "take" then
      if debt <= tonumber(second) then debt, hasGrown = debt + first, true end
    elseif operation == "raise" then
      if debt < tonumber(first) then debt, hasGrown = debt + (first - debt), true end
    elseif operation == "giveBack" then
      local owed = first - math.max(0, now - second)
      if owed > 0 and debt > 0 then debt, hasChanged = math.max(0, debt - owed), true end
    elseif operation == "reset" and debt > 0 then
      debt, hasChanged = 0, true
    end
  end
  return (hasChanged or hasGrown) and debt, hasGrown
end

-- Receipts are in the order of their writes, so those that have passed are at the front.
local function withoutPassed(receipts)
  local from = 1
  while true do
    local deadline, after = string.match(receipts, '^%["[^"]*",%d+,(%d+)%],()', from)
    if not deadline or tonumber(deadline) > now then return string.sub(receipts, from) end
    from = after
  end
end

-- At maxmemory, Redis refuses a script whose first write could take memory, and lets it go on after one that cannot.
local function write(key, record, ttl, evenIfFull)
  if evenIfFull then
    local failure = redis.pcall("SET", key, record, "PX", ttl).err
    if not failure then return end
    if string.find(failure, "OOM ", 1, true) then redis.call("DEL", key) end
  end
  redis.call("SET", key, record, "PX", ttl)
end

-- Gives the reply, and the record if it has written one.
local function answer(key, record, request)
  local writer, serial, horizon, calls = string.match(request, "^([^ ]+) (%d+) (%d+)(.*)")
  local before, receipts, rest = parse(record)
  if not before then return "unreadable " .. (string.match(record, "^%d+:") or "") end

  local own = string.find(receipts, '["' .. writer .. " ", 1, true)
  if own then
    -- A resend gets its first reply. A request that a later one has overtaken does nothing.
    local reply, last, after = string.match(receipts, '^[^ ]+ ([^"]*)",(%d+),%d+%],()', own)
    if last == serial then return reply end
    if tonumber(last) > tonumber(serial) then return "overtaken" end
    receipts = string.sub(receipts, 1, own - 1) .. string.sub(receipts, after)
  end

  local reply = (before == 0 and "0 " or string.format("%.17g ", before)) .. nowText
  local debt, hasGrown = debtAfter(calls, before)
  if not debt then return reply end
  local opening = '1:{"receipts":['
  if debt > 0 then opening = string.format('1:{"state":%.17g,"receipts":[["",%.17g,%s],', now + debt, debt, nowText) end
  local receipt = string.format('["%s %s",%s,%d]', writer, reply, serial, math.ceil(now + horizon))
  record = opening .. withoutPassed(receipts) .. receipt .. "]" .. rest .. "}"
  write(key, record, string.format("%d", math.max(math.ceil(debt) + 1, tonumber(horizon))), not hasGrown)
  return reply, record
end

local replies, written = {}, {}
for at, key in ipairs(KEYS) do
  local reply, record = answer(key, written[key] or stored[at], ARGV[at])
  replies[at], written[key] = reply, record or written[key]
end
return replies`;
