import { SET } from "./keys.ts";

/** The operations of src/work/once/steps.ts, which is their specification. */
export const onceOperations: string = String.raw`${SET}

-- KEYS[1]  "1:<state> <fence> <attempt> <until> <expires> <1 if awaited> <token> <fingerprint>", a line feed and the text
local HEAD = "^1:(%a+) (%d+) (%d+) (%d+) (%d+) ([01]) ([%w_-]+) ([%w+/=]*)\n()"
local STATES = { running = true, done = true, noResult = true, failed = true }
local run, changed, mustLand

-- The clock is read before the first write.
now()

if record then
  local state, fence, attempt, ends, expires, awaited, token, fingerprint, textAt = string.match(record, HEAD)
  if not (STATES[state] and isSafe(fence + 0) and isSafe(attempt + ends + expires)) then
    refusal = unreadable(record)
  elseif expires + 0 == 0 or expires + 0 > now() then
    run = {
      state = state, fence = fence + 0, attempt = attempt + 0, ends = ends + 0, expires = expires + 0,
      isAwaited = awaited == "1", token = token, fingerprint = fingerprint, text = string.sub(record, textAt),
    }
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

-- A token shows what has landed, so only forget needs a receipt. A run leaves one key, and a replay writes nothing.
reads.begin, reads.watch, reads.renew, reads["end"], reads.read = true, true, true, true, true
grows.begin = true

function operations.begin(terms, token, fingerprint)
  local last = run or { fence = 0, attempt = 0, fingerprint = "" }
  if fingerprint ~= "" and last.fingerprint ~= "" and fingerprint ~= last.fingerprint then
    return '{"status":"conflict"}'
  end
  if last.state == "done" or last.state == "noResult" then
    return '{"status":"' .. last.state .. '","text":' .. cjson.encode(last.text) .. "}"
  end
  if isLeased() or last.token == token then return running() end
  run = {
    state = "running", token = token, fence = math.max(last.fence + 1, math.floor(now() * 1000)),
    attempt = last.attempt + 1, fingerprint = fingerprint ~= "" and fingerprint or last.fingerprint,
    isAwaited = last.state == "running" and last.isAwaited, text = "",
  }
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
  if not (run and run.token == token) then return '"lost"' end
  local reply = run.isAwaited and '"awaited"' or '"ended"'
  if run.state ~= "running" and not (run.state == "noResult" and how == "done") then return reply end
  run.state, run.text, run.ends, run.expires, changed, mustLand = how, text, 0, after(terms.ttl), true, true
  if how == "unused" then run.attempt = run.attempt - 1 end
  if how == "unused" or how == "failed" then run.state, run.fingerprint = "failed", "" end
  return reply
end

function operations.read()
  if not run or run.attempt == 0 then return '{"state":"idle","attempts":0}' end
  local state = run.state == "noResult" and "done" or run.state
  if state == "running" and not isLeased() then state = "interrupted" end
  return '{"state":"' .. state .. '","attempts":' .. integer(run.attempt) .. "}"
end

function operations.forget()
  if not run or run.attempt == 0 or isLeased() then return "false" end
  run, changed = nil, true
  return "true"
end

function save()
  if not changed then return end
  if not run then return redis.call("DEL", KEYS[1]) end
  local numbers = string.format(" %.0f %.0f %.0f %.0f ", run.fence, run.attempt, run.ends, run.expires)
  local head = "1:" .. run.state .. numbers .. (run.isAwaited and "1 " or "0 ") .. run.token .. " " .. run.fingerprint
  set(head .. "\n" .. run.text, run.expires > 0 and integer(math.ceil(run.expires - now()) + 1) or "", mustLand)
end`;
