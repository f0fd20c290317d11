/**
 * Makes a script that runs a list of operations exactly once, for script.ts.
 *
 * The frame answers a resend from its receipt. `body` runs once for each request, and has these to work with:
 *
 * - `record` is the text at `KEYS[1]`, or false. Start it with "1:", its format.
 * - `refusal = unreadable(record)` fails every operation, if the body cannot read that.
 * - `operations.name` is a function for each operation. It returns JSON as text: `"true"`, `'"missing"'`, `integer(n)`
 *   or `strings(list)`. A reply is never null, and the fields `unreadable` and `refused` are the frame's.
 * - `reads.name = true` marks one that needs no receipt, and `grows.name = true` one that a full server must refuse.
 * - `function save()` writes what has changed, with its expiry: the machine's `keepUntil` does nothing here.
 * - `now()` is the server's time in milliseconds, and `after(ms)` a deadline. Call it before the first write, so that a
 *   user who lacks `TIME` leaves nothing half done.
 *
 * sequence/lua.ts is the shortest body. `shortCut` runs before all of it, and may answer a common request by itself.
 *
 * At `maxmemory`, Redis refuses a script's first write if that command can allocate, and none of its later ones.
 * That suits a list in which every operation is one that `body` names in `grows`. Any other list that writes
 * starts with a write that changes nothing, to learn whether Redis is full. If so, it gets past the check with
 * one that cannot allocate, and refuses growth itself, one operation at a time: see `isFull` and `FULL`.
 */
export function operationsSource(body: string, shortCut = ""): string {
  return `
-- KEYS[1]  the record
-- KEYS[2]  this writer's receipt: "1:<serial> <reply>"
-- ARGV     the request's serial, how long its receipt stays, and a JSON list of [operation, ...arguments]
local stored = redis.call("MGET", KEYS[1], KEYS[2])
local record, receipt = stored[1], stored[2]
if receipt then
  -- A resend gets its first reply. A request that a later one has overtaken does nothing.
  local serial, reply = string.match(receipt, "^1:(%d+) (.*)$")
  if serial == ARGV[1] then return { reply } end
  if not serial or tonumber(serial) > tonumber(ARGV[1]) then return {} end
end
${shortCut}

local clock
local function now()
  if not clock then
    local time = redis.call("TIME")
    clock = (time[1] * 1000000 + time[2]) / 1000
  end
  return clock
end

local function after(ms)
  return ms > 0 and math.ceil(now() + ms) or 0
end

local function isSafe(number)
  return number and number <= 9007199254740991 and number >= -9007199254740991
end

-- tostring and cjson keep only 14 digits, and cjson prints an empty list as an object.
local function integer(number)
  return string.format("%.0f", number)
end

local function strings(list)
  return #list > 0 and cjson.encode(list) or "[]"
end

local function unreadable(text)
  return '{"unreadable":"' .. (string.match(text, "^%d+:") or "") .. '"}'
end

local FULL = '{"refused":"OOM"}'
local operations, reads, grows, save, refusal, isFull = {}, {}, {}
${body}

local requests, needsReceipt, onlyGrows = cjson.decode(ARGV[3]), false, true
for _, request in ipairs(requests) do
  -- Even a write that was refused needs one, or its resend could succeed later.
  needsReceipt = needsReceipt or not reads[request[1]]
  onlyGrows = onlyGrows and grows[request[1]]
end

if needsReceipt and not onlyGrows then
  local probe = redis.pcall("SET", KEYS[2], receipt or "", "XX", "PX", ARGV[2])
  isFull = probe and probe.err and string.find(probe.err, "OOM ", 1, true)
  if isFull then redis.call("PEXPIRE", KEYS[2], ARGV[2]) end
end

local replies, areAllFull = {}, true
for at, request in ipairs(requests) do
  local name = request[1]
  replies[at] = refusal or (isFull and grows[name] and FULL) or operations[name](unpack(request, 2))
  areAllFull = areAllFull and replies[at] == FULL
end
local reply = "[" .. table.concat(replies, ",") .. "]"
if not refusal then save() end
if isFull and areAllFull then return { err = "OOM command not allowed when used memory > 'maxmemory'." } end
if needsReceipt then redis.call("SET", KEYS[2], "1:" .. ARGV[1] .. " " .. reply, "PX", ARGV[2]) end
return { reply }`;
}
