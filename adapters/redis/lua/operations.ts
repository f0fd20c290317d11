/**
 * Makes a script that runs a list of operations exactly once, for src/work/script-caller.ts.
 *
 * `body` reads `record` and fills `operations` with functions that reply in JSON. It names those that change
 * nothing in `reads`, defines `save` to write what has changed, and sets `refusal` if it cannot read the record.
 */
export function operationsScript(body: string): string {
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

local operations, reads, save, refusal = {}, {}
${body}

local replies, needsReceipt = {}, false
for at, request in ipairs(cjson.decode(ARGV[3])) do
  replies[at] = refusal or operations[request[1]](unpack(request, 2))
  -- Even a write that was refused needs one, or its resend could succeed later.
  needsReceipt = needsReceipt or not reads[request[1]]
end
local reply = "[" .. table.concat(replies, ",") .. "]"
if not refusal then save() end
if needsReceipt then redis.call("SET", KEYS[2], "1:" .. ARGV[1] .. " " .. reply, "PX", ARGV[2]) end
return { reply }`;
}
