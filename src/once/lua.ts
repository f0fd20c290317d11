import { type Lua, SET } from "../store/lua.ts";
import type { OperationCall } from "../work/operations.ts";
import { operationsLua } from "../work/script.ts";

/** The operations of machine.ts, which is their specification. */
const body = (): string => String.raw`${SET}

-- KEYS[1]  "1:<state> <fence> <attempt> <until> <expires> <1 if awaited> <token> <previous> <fingerprint>",
--          a line feed and the text
local HEAD = "^1:(%a+) (%d+) (%d+) (%d+) (%d+) ([01]) ([%w_-]*) ([%w_-]*) ([%w+/=]*)\n()"
local STATES = { running = true, done = true, noResult = true, failed = true }
-- What the record has, and the same unless that has expired.
local latest, run
local changed, mustLand

-- The clock is read before the first write.
now()

if record then
  local state, fence, attempt, ends, expires, awaited, token, previous, fingerprint, textAt = string.match(record, HEAD)
  if STATES[state] and isSafe(fence + 0) and isSafe(attempt + ends + expires) then
    latest = {
      state = state, fence = fence + 0, attempt = attempt + 0, ends = ends + 0, expires = expires + 0,
      isAwaited = awaited == "1", token = token, previous = previous, fingerprint = fingerprint,
      text = string.sub(record, textAt),
    }
    if latest.expires == 0 or latest.expires > now() then run = latest end
  else
    refusal = unreadable(record)
  end
end

local function isLeased()
  return run and run.state == "running" and run.ends > now()
end

local function lease(terms)
  run.ends, run.expires, changed = after(terms.leaseTtl), terms.ttl > 0 and after(terms.leaseTtl + terms.ttl) or 0, true
end

local function running()
  local numbers = '"fence":' .. integer(run.fence) .. ',"attempt":' .. integer(run.attempt)
  return '{"status":"running","token":"' .. run.token .. '",' .. numbers .. "}"
end

local function ending()
  return '{"status":"' .. run.state .. '","text":' .. cjson.encode(run.text) .. "}"
end

-- A token shows what has landed, so only forget and interrupt need a receipt. A run leaves one key, and a replay writes nothing.
reads.begin, reads.watch, reads.renew, reads["end"], reads.read = true, true, true, true, true
grows.begin = true

function operations.begin(terms, token, fingerprint, waitedFor)
  local last = run or { attempt = 0, fingerprint = "", text = "" }
  if fingerprint ~= "" and last.fingerprint ~= "" and fingerprint ~= last.fingerprint then
    return '{"status":"conflict"}'
  end
  if last.state == "done" or last.state == "noResult" then return ending() end
  if isLeased() or last.token == token or last.token == token .. "_" then return running() end
  if last.state == "failed" and waitedFor > 0 and last.attempt >= waitedFor then return ending() end
  run = {
    state = "running", token = token, previous = last.state == "running" and last.token or "",
    fence = math.max(latest and latest.fence + 1 or 0, math.floor(now() * 1000)),
    attempt = last.attempt + 1, fingerprint = fingerprint ~= "" and fingerprint or last.fingerprint,
    isAwaited = last.state == "running" and last.isAwaited, text = last.text,
  }
  latest = run
  lease(terms)
  return running()
end

function operations.watch(wantsNews)
  if not isLeased() then return "false" end
  if wantsNews and not run.isAwaited then run.isAwaited, changed, mustLand = true, true, true end
  return integer(math.ceil(run.ends - now()))
end

function operations.renew(terms, token)
  if not (run and run.token == token and run.state == "running") then return "false" end
  lease(terms)
  mustLand = true
  return "true"
end

operations["end"] = function(terms, token, how, text)
  local bringsResult = how == "done" or how == "noResult"
  if not (run and (run.token == token or bringsResult and run.token == token .. "_")) then return '"lost"' end
  local reply = run.isAwaited and '"awaited"' or '"ended"'
  if run.state ~= "running" and not (run.state == "noResult" and how == "done") then return reply end
  local previous = ""
  if how ~= "unused" then
    run.state, run.text = how, text
  else
    run.attempt = run.attempt - 1
    if run.previous ~= "" and run.attempt > 0 then
      run.token, previous = run.previous, "-"
    else
      run.state = "failed"
      if run.attempt <= 0 then run.fingerprint = "" end
    end
  end
  run.previous, run.ends, run.expires, changed, mustLand = previous, 0, after(terms.ttl), true, true
  return reply
end

function operations.read()
  if not run or run.attempt == 0 then return '{"state":"idle","attempts":0}' end
  local state = run.state == "noResult" and "done" or run.state
  local whose = ""
  if state == "running" then
    whose = ',"token":"' .. run.token .. '","fence":' .. integer(run.previous == "-" and 0 or run.fence)
    if not isLeased() then state = "interrupted" end
  end
  return '{"state":"' .. state .. '","attempts":' .. integer(run.attempt) .. whose .. "}"
end

function operations.interrupt()
  if not isLeased() then return "false" end
  run.token, run.ends, changed, mustLand = run.token .. "_", 0, true, true
  return run.isAwaited and '"awaited"' or '"ended"'
end

function operations.forget()
  if not run or run.attempt == 0 or isLeased() then return "false" end
  latest = {
    state = "failed", fence = run.fence, attempt = 0, ends = 0, expires = math.floor(now()),
    token = "", previous = "", fingerprint = "", text = "",
  }
  run, changed = nil, true
  return "true"
end

function save()
  if not changed then return end
  local head = string.format(
    "1:%s %.0f %.0f %.0f %.0f %d %s %s %s\n", latest.state, latest.fence, latest.attempt, latest.ends, latest.expires,
    latest.isAwaited and 1 or 0, latest.token, latest.previous, latest.fingerprint
  )
  set(KEYS[1], head .. latest.text, latest.expires > 0 and integer(math.ceil(latest.expires - now()) + 1) or "", mustLand)
end`;

export const onceLua: Lua<OperationCall, unknown> = /* @__PURE__ */ operationsLua({ name: "once", body });
