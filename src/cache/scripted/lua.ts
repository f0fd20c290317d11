/**
 * The cache's scripts. They store records just as the client has printed them, since a checksum covers each whole
 * record. So whoever reads and swaps, as a wrapper or an earlier release does, works beside them.
 *
 * Each names one entry alone, and so works on a cluster. Times are in milliseconds.
 */
import { type Script, SET } from "../../store/lua.ts";

/** The cache's channel is the start of the key of any of its entries. A user may lack the right to publish. */
const ANNOUNCE = `
local function announce(notice)
  if notice == "" then return "" end
  local opening, name = string.match(KEYS[1], "^(.*{)%a+(:[^:]*:)")
  return type(redis.pcall("PUBLISH", opening .. "cache" .. name .. "}", notice)) == "number" and "announced" or ""
end`;

const CLOCK = `
local clock
local function now()
  if not clock then
    local time = redis.call("TIME")
    clock = time[1] * 1000 + math.floor(time[2] / 1000)
  end
  return clock
end`;

export const lookScript = (): Script => ({
  name: "cache look",
  takesSeveralRequests: true,
  isAtomic: true,
  source: String.raw`${CLOCK}
-- A request is one of these. Its reply is the record, or else "@" and perhaps the time.
--   ""                          reads the record
--   "clock <time> <least ttl>"  gives the time, unless the record has a value that is fresh past that time. With a
--                               least ttl, the value must also have that, and must end when its record does.
--   "offer <from> <until> <ttl>\n<expected>\t<lease>"
--                               stores the lease if the record is as expected and the time within those bounds, and
--                               then adds " taken" to its reply. An empty record stands for a missing one.
local replies = redis.call("MGET", unpack(KEYS))
local written = {}

local function clockFor(request, record)
  local time, leastTtl = string.match(request, "^clock (%S+) (%S+)")
  local isRead, header = pcall(cjson.decode, string.match(record or "", "^1:%d+:(%[[^\n]*)") or "")
  local keepUntil, freshUntil, ttl = unpack(isRead and header or {}, 6, 8)
  local isFresh = type(freshUntil) == "number" and freshUntil > tonumber(time)
  if isFresh and (leastTtl == "0" or keepUntil == freshUntil and (tonumber(ttl) or 0) >= tonumber(leastTtl)) then return "@" end
  return string.format("@%d", now())
end

local function offer(key, request, record)
  local from, last, ttl, at = string.match(request, "^offer (%S+) (%S+) (%d+)\n()")
  local split = string.find(request, "\t", at, true)
  if (record or "") ~= string.sub(request, at, split - 1) then return record or "@" end
  local lease = string.sub(request, split + 1)
  -- A server that is full, or only serves reads, still answers the read.
  local isTaken = tonumber(from) <= now() and now() <= tonumber(last) and not redis.pcall("SET", key, lease, "PX", ttl).err
  if isTaken then written[key] = lease end
  return not isTaken and record or string.format(isTaken and "@%d taken" or "@%d", now())
end

for at, request in ipairs(ARGV) do
  local record, kind = written[KEYS[at]] or replies[at], string.sub(request, 1, 5)
  if kind == "offer" then
    replies[at] = offer(KEYS[at], request, record)
  elseif kind == "clock" then
    replies[at] = clockFor(request, record)
  else
    replies[at] = record or "@"
  end
end
return replies`,
});

export const swapScript = (): Script => ({
  name: "cache swap",
  isAtomic: true,
  source: `${SET}${ANNOUNCE}
-- ARGV: the value, its ttl, "1" if it frees something, a notice, and what the key must hold unless it must be missing
local old = redis.call("GET", KEYS[1])
if old ~= (ARGV[5] or false) then return {} end
set(KEYS[1], ARGV[1], ARGV[2], ARGV[3] == "1" or old and #ARGV[1] <= #old)
return { announce(ARGV[4]) }`,
});

export const putScript = (): Script => ({
  name: "cache put",
  isAtomic: true,
  failsWhileMoving: true,
  source: `${SET}${ANNOUNCE}${CLOCK}
-- KEYS: the record, and this writer's receipt: "<serial> <answer>"
-- ARGV: as a swap's first four, and then these. It replaces only a write that was sent by "since", if that is given,
--   or else one that is older than "leastAge".
-- The reply is "yes" or "no", the time, and whether the notice was published.
local serial, receiptTtl, from, last, since, leastAge = unpack(ARGV, 5)
local stored = redis.call("MGET", KEYS[1], KEYS[2])
local time = string.format("%d", now())

local lastSerial, answer = string.match(stored[2] or "", "^(%d+) (%a+)$")
if lastSerial == serial then return { answer, time } end
if lastSerial and tonumber(lastSerial) > tonumber(serial) then return { "no", time } end

local function mayReplace(record)
  local epoch = string.match(record, '^1:%d+:%["[^"]*","([^"]*)"')
  if not epoch or epoch == "" then return epoch end
  local sentAt = tonumber(string.match(epoch, "^(%d+)%.") or "")
  if since ~= "" then return not sentAt or sentAt <= tonumber(since) end
  return sentAt and sentAt <= now() - leastAge
end

if now() < tonumber(from) or now() > tonumber(last) or stored[1] and not mayReplace(stored[1]) then
  set(KEYS[2], serial .. " no", receiptTtl, true)
  return { "no", time }
end
set(KEYS[1], ARGV[1], ARGV[2], ARGV[3] == "1")
redis.call("SET", KEYS[2], serial .. " yes", "PX", receiptTtl)
return { "yes", time, announce(ARGV[4]) }`,
});
