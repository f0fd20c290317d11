/** Ends a script with `{ "", policy }` if the server evicts keys. One that will not say is taken not to. */
const REFUSE_IF_EVICTING = `
local _, memory = pcall(redis.pcall, "INFO", "memory")
local policy = type(memory) == "string" and string.match(memory, "maxmemory_policy:([%w-]+)")
if policy and policy ~= "noeviction" then return { "", policy } end`;

/** The name of a script in the form that asks first. */
export function asking(name: string): string {
  return `${name}, unless it evicts`;
}

/** The scripts in the form that asks first. */
export function askingFirst(scripts: Record<string, string>): Record<string, string> {
  const entries = Object.entries(scripts);
  return Object.fromEntries(
    entries.map(([name, source]) => [asking(name), `do${REFUSE_IF_EVICTING}\nend${source}`]),
  );
}
