import type { Lua } from "../store/lua.ts";
import type { OperationCall } from "../work/operations.ts";
import { operationsLua } from "../work/script.ts";

/** The operations of machine.ts, which is their specification. */
const body = (): string => `
-- KEYS[1]  "1:<last> <floor>"
local last, floor, changed
if record then
  last, floor = string.match(record, "^1:(%d+) (%d+)$")
  last, floor = tonumber(last or ""), tonumber(floor or "")
  if not isSafe(last) or floor > last then refusal = unreadable(record) end
end

grows.reserve, grows.raiseTo = true, true

function operations.reserve(count, base)
  local from = last or base
  if not from then return '"missing"' end
  if not isSafe(from + count) then return '"unsafe"' end
  last, floor, changed = from + count, floor or base, true
  return integer(last)
end

function operations.raiseTo(least, base)
  if not (last or base) then return '"missing"' end
  last, floor, changed = math.max(last or base, least), math.max(floor or base, least), true
  return integer(last)
end

reads.current = true
function operations.current()
  return last and integer(last) or '"missing"'
end

function operations.rewind(number)
  if last ~= number or number <= floor then return "false" end
  last, changed = number - 1, true
  return "true"
end

function save()
  if changed then redis.call("SET", KEYS[1], "1:" .. integer(last) .. " " .. integer(floor)) end
end`;

export const sequenceLua: Lua<OperationCall, unknown> = /* @__PURE__ */ operationsLua({
  name: "sequence",
  body,
  additive: "reserve",
});
