/** What a feature's Lua is to the store that runs it. */
import type { Outcome } from "../core/batcher.ts";
import type { Writer } from "./receipts.ts";
import type { Store } from "./store.ts";

/**
 * A script touches only its `KEYS`, which are a key and then its siblings. It takes users' text only through `ARGV`,
 * and replies with a flat list of strings, or with one string, which costs less than a list of it. It is sent without
 * the lines that are only a comment.
 */
export interface Script {
  name: string;
  source: string;
  /**
   * Whether it answers any number of requests at once, for any keys, so that an adapter may gather them. Each then has
   * one argument, which is well-formed and has no NUL, and one reply, and its keys follow those of the request before.
   * It must be safe to repeat.
   */
  takesSeveralRequests?: boolean;
  /** Whether it has to be refused by a server that evicts keys. It then replies with a single string. */
  isDurable?: boolean;
  /** Whether it writes all or nothing, even if the server refuses one of its commands. */
  isAtomic?: boolean;
  /** Whether its caller has another way to a key whose cluster slot is moving, and so does not wait for that to end. */
  failsWhileMoving?: boolean;
  /** Whether this call goes with the script's text, and so at once and in one request, whatever the server has. */
  goesWhole?: boolean;
}

/** What a script is called with, besides its key. */
export interface ScriptCall {
  /** The keys that it uses beside the key, each by a name in ASCII, with no braces and no user's text. */
  siblings: string[];
  args: string[];
}

/** Who is asking, and of which store. */
export interface ScriptContext {
  key: string;
  /** A resend has the same arguments, so a script knows it by the writer's id and serial. */
  writer: Writer;
  /** For how long a receipt has to stay, in milliseconds. */
  horizon: number;
  store: Store;
}

/**
 * A machine in Lua, for which its `step` is the specification. If `encode` or `decode` throws a `LimitError`, which
 * means that nothing was applied, the inputs are sent again in halves.
 */
export interface Lua<Input, Result> {
  script: Script;
  /**
   * Whether each input is a request of its own, which does not wait for the key's last one. The adapter may still gather
   * it. Default: a key's inputs wait in its lane, and share the next request.
   */
  skipsLane?: boolean;
  encode(inputs: Input[], sender: ScriptContext): ScriptCall;
  /** Gives one outcome for each input. */
  decode(reply: string[], inputs: Input[], key: string, store: Store): Outcome<Result>[];
}

/**
 * Defines `set(key, value, ttl, evenIfFull)` in a script, where a ttl of "" means no end. A full server refuses a
 * script's first write if that command can allocate, and none of its later ones. So a write that must go through
 * follows one that cannot allocate.
 */
export const SET = `
local function set(key, value, ttl, evenIfFull)
  local args = ttl == "" and { key, value } or { key, value, "PX", ttl }
  if evenIfFull then
    local failure = redis.pcall("SET", unpack(args)).err
    if not failure then return { "1" } end
    if string.find(failure, "OOM ", 1, true) then redis.call("DEL", key) end
  end
  redis.call("SET", unpack(args))
  return { "1" }
end`;
