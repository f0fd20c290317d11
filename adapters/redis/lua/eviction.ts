/** Ends a script with `{ "", policy }` if the server evicts keys. One that will not say is taken not to. */
export const REFUSE_IF_EVICTING: string = String.raw`
local _, memory = pcall(redis.pcall, "INFO", "memory")
local policy = type(memory) == "string" and string.match(memory, "maxmemory_policy:([%w-]+)")
local hasNoLimit = policy and string.find(memory, "\nmaxmemory:0%s")
if policy and policy ~= "noeviction" and not hasNoLimit then return { "", policy } end`;

export const evictionScript: string = `
-- The key only routes the script.
if ARGV[1] then${REFUSE_IF_EVICTING}
end
return {}`;
