/**
 * The holders of one gate, as a part of steps.lua.ts.
 *
 * Parsing every line at each request would make a crowd of readers cost the square of their number. So the first
 * line of a crowd is a summary, and a request parses only the line of its own token. To release 0.1.0 that
 * summary is a holder that has long expired, so it drops it whenever it writes, and a summary is never stale.
 *
 * Even copying the lines is most of what a request costs in a large crowd. So where it can, it changes the record
 * in place, and one that leaves is written over with a gap: a line that also reads as an expired holder.
 */
export const holdersSource = (): string => String.raw`
-- A holder is "\n<token> <weight> <deadline> <fence> <cap> <id>", with a fence of 0 while it is a reservation.
local HOLDER = "^\n(%S+) ([1-9]%d*) ([1-9]%d*) (%d+) (%d+) (%S*)"
-- A summary has their weight, their number, a time that no deadline is before, one that none is after, and the gaps.
-- Its counts are padded, so that it keeps its length while a crowd hovers around 100 or 1,000.
local SUMMARY = "\ncrowd 1 1 0 0 %06.0f;%06.0f;%.0f;%.0f;%06.0f"
local SUMMARY_PATTERN = "^\ncrowd 1 1 0 0 (%d+);(%d+);(%d+);(%d+);(%d+)"
local CROWD = 16
-- A gap is filled up with "-".
local GAP = "\ngap 1 1 0 0 "
-- With more gaps than this, or more lines to change, the record is written anew.
local GAPS_PER_HOLDER = 0.25
local MOST_PATCHES = 8
-- A text whose lines have not been parsed, where they start, where the last search ended, and the holders found.
-- Making a string costs as much as its length, so a long one is copied as seldom as can be.
local unparsed, start, cursor, found
-- The holders after those lines, in order. One that has left stays here, marked, until they are printed.
local parsed, byToken
local used, count, soonest, latest, gaps
local isCorrupt = false

local function corrupt()
  isCorrupt = true
end

local function parseHolder(text, from)
  local _, to, token, weight, deadline, fence, cap, id = string.find(text, HOLDER, from)
  return to and { token = token, weight = weight, deadline = tonumber(deadline), fence = fence, cap = cap, id = id }, to
end

local function printHolder(h)
  if h.hasLeft then return "" end
  return string.format("\n%s %s %.0f %s %s %s", h.token, h.weight, h.deadline, h.fence, h.cap, h.id)
end

local function printParsed()
  local lines = {}
  for at, holder in ipairs(parsed) do lines[at] = printHolder(holder) end
  return table.concat(lines)
end

-- A plain search is far quicker than a pattern.
local function withoutGaps(text)
  local parts, from = {}, 1
  while from do
    local gap = string.find(text, GAP, from, true)
    parts[#parts + 1] = string.sub(text, from, gap and gap - 1 or -1)
    from = gap and string.find(text, "\n", gap + 1, true)
  end
  return table.concat(parts)
end

local function printLines(opening)
  local parts, from = { opening }, start
  table.sort(found, function(a, b) return a.from < b.from end)
  for _, holder in ipairs(found) do
    parts[#parts + 1] = string.sub(unparsed, from, holder.from - 1)
    parts[#parts + 1] = printHolder(holder)
    from = holder.to + 1
  end
  parts[#parts + 1] = string.sub(unparsed, from)
  parts[#parts + 1] = printParsed()
  local text = table.concat(parts)
  return gaps > 0 and withoutGaps(text) or text
end

local function setDeadline(holder, deadline)
  holder.deadline, soonest, latest = deadline, math.min(soonest, deadline), math.max(latest, deadline)
end

local function addHolder(holder)
  parsed[#parsed + 1], byToken[holder.token] = holder, holder
  used, count = used + holder.weight, count + 1
  setDeadline(holder, holder.deadline)
  return holder
end

local function removeHolder(holder)
  holder.hasLeft, used, count = true, used - holder.weight, count - 1
end

local function startOver(text, from)
  unparsed, start, cursor, found, parsed, byToken = text, from, from, {}, {}, {}
  used, count, soonest, latest, gaps = 0, 0, math.huge, 0, 0
end

-- Parses every line, and drops the holders that have expired.
local function parseLines(text, from, lastFence)
  startOver("", 1)
  while from <= #text do
    local holder, to = parseHolder(text, from)
    if not holder or tonumber(holder.fence) > lastFence then return corrupt() end
    if math.max(tonumber(holder.weight), holder.deadline, tonumber(holder.cap)) > MAX_SAFE then return corrupt() end
    if holder.deadline > now then addHolder(holder) else changed = true end
    from = to + 1
  end
end

local function loadHolders(text, from, lastFence)
  local _, to, weight, number, first, last, empty = string.find(text, SUMMARY_PATTERN, from)
  if not to or tonumber(first) <= now then return parseLines(text, from, lastFence) end
  startOver(text, to + 1)
  used, count, soonest, latest, gaps = tonumber(weight), tonumber(number), tonumber(first), tonumber(last), tonumber(empty)
end

local function printSummary(withGaps)
  if count <= CROWD then return "" end
  return string.format(SUMMARY, used, count, soonest, latest, withGaps)
end

-- Changes the stored record in place, if the changes are few and no line has to move. False if it is not right yet.
local function patchRecord(key, heading)
  if unparsed == "" or count <= CROWD or #found > MOST_PATCHES then return false end
  local patches, withGaps = {}, gaps
  for at, holder in ipairs(found) do
    local line, length = printHolder(holder), holder.to - holder.from + 1
    if holder.hasLeft then line, withGaps = GAP .. string.rep("-", length - #GAP), withGaps + 1 end
    if #line ~= length then return false end
    patches[at] = { "SETRANGE", key, holder.from - 1, line }
  end
  local opening = heading .. printSummary(withGaps)
  if #opening ~= start - 1 or withGaps > count * GAPS_PER_HOLDER then return false end
  patches[#patches + 1] = { "SETRANGE", key, 0, opening }
  if #parsed > 0 then patches[#patches + 1] = { "APPEND", key, printParsed() } end
  for _, patch in ipairs(patches) do
    if type(redis.pcall(unpack(patch))) ~= "number" then return false end
  end
  return true
end

-- If a patch is refused, the whole record replaces whatever has been patched.
local function writeRecord(key, heading, ttl)
  if patchRecord(key, heading) then return redis.call("PEXPIRE", key, ttl) end
  write("SET", key, printLines(heading .. printSummary(0)), "PX", ttl)
end

-- Every holder, in order.
local function allHolders()
  if unparsed ~= "" then parseLines(printLines(""), 1, MAX_SAFE) end
  local holders = {}
  for _, holder in ipairs(parsed) do
    if not holder.hasLeft then holders[#holders + 1] = holder end
  end
  return holders
end

local function holderWith(token)
  local holder = byToken[token]
  if not holder and unparsed ~= "" then
    -- Holders tend to leave in the order in which they came.
    local opening = "\n" .. token .. " "
    local from = string.find(unparsed, opening, cursor, true) or (cursor > start and string.find(unparsed, opening, start, true))
    if not from then return nil end
    holder, cursor = parseHolder(unparsed, from)
    if not holder then return corrupt() end
    holder.from, holder.to = from, cursor
    found[#found + 1], byToken[token] = holder, holder
  end
  return holder and not holder.hasLeft and holder or nil
end

-- How soon a holder's term ends. In a crowd that has not been parsed, it may be later than this.
local function untilNextEnd()
  if count == 0 then return 0 end
  if unparsed == "" then
    soonest = math.huge
    for _, holder in ipairs(parsed) do
      if not holder.hasLeft then soonest = math.min(soonest, holder.deadline) end
    end
  end
  return math.ceil(soonest - now)
end

-- When the last term ends. In a crowd that has not been parsed, it may be sooner than this.
local function lastEnd()
  if unparsed ~= "" then return latest end
  local last = 0
  for _, holder in ipairs(parsed) do
    if not holder.hasLeft then last = math.max(last, holder.deadline) end
  end
  return last
end`;
